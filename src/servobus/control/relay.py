"""A bus reached through its node, for controllers that span buses.

Both ends only make and take bytes; ROS topics carry them. Each watches the other for silence.
"""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from servobus.control.bus import Answer, BusProxy
from servobus.cycle import messages as m
from servobus.cycle.arrays import Snapshot
from servobus.cycle.channel import Channel
from servobus.cycle.codec import decode, encode
from servobus.errors import BadInput
from servobus.machine.model import Machine

SILENCE = 0.5
_BEAT = 0.1
_SNAPSHOT_PERIOD = 0.02
_SAME_CLOCK = 0.005
# What a shared controller needs. Everything else goes through the bus node's own services.
_RELAYED = (m.ControllerRequest, m.Switch, m.Describe)


def wall_offset() -> float:
    """From this computer's monotonic clock to the wall clock, which computers share by PTP."""
    return time.time() - time.monotonic()


class _End:
    def __init__(
        self,
        publish: Callable[[bytes], None],
        now: Callable[[], float],
        offset: Callable[[], float],
    ) -> None:
        self._publish = publish
        self._now = now
        self._offset = offset
        self._name = secrets.token_hex(8)
        self._beaten_at = -SILENCE
        self._peer = ""
        self._heard_at: float | None = None

    def _send(self, *content: object) -> None:
        self._publish(encode((self._name, self._offset(), *content)))

    def _beat_is_due(self, period: float) -> bool:
        due = self._now() - self._beaten_at >= period
        if due:
            self._beaten_at = self._now()
        return due

    def _open(self, data: bytes) -> tuple[bool, list[Any]]:
        """Whether the peer is a new one, and what it sent."""
        try:
            peer, offset, *content = decode(data)
            shift = float(offset) - self._offset()
        except (TypeError, ValueError) as error:
            raise BadInput(f"a malformed message was dropped: {error!r}") from None
        if abs(shift) > _SAME_CLOCK:
            _, _, *content = decode(data, shift)
        new, self._peer, self._heard_at = peer != self._peer, peer, self._now()
        return new, content

    @property
    def _silent(self) -> bool:
        return self._heard_at is None or self._now() - self._heard_at > SILENCE


class RelayServer(_End):
    """In the bus node. It halts the bus's controllers when the manager falls silent."""

    def __init__(
        self,
        machine: Machine,
        bus: BusProxy,
        publish: Callable[[bytes], None],
        now: Callable[[], float] = time.monotonic,
        offset: Callable[[], float] = wall_offset,
    ) -> None:
        super().__init__(publish, now, offset)
        self._bus = bus
        self._controllers = [n for n in machine.controllers if bus.name in machine.buses_of(n)]
        self._shared = any(len(machine.buses_of(name)) > 1 for name in self._controllers)
        self._attended = False
        bus.listeners.append(self._forward)

    def deliver(self, data: bytes) -> None:
        new, content = self._open(data)
        if new and self._attended:
            self._halt("another lifecycle manager has appeared")
        if new or not self._attended:
            self._bus.ask(m.Describe())  # it has missed reports
        self._attended = True
        if not content:
            return
        if len(content) != 2 or not isinstance(content[1], _RELAYED):
            raise BadInput("a message that no controller sends was dropped")
        number, request = content
        peer = self._peer

        def reply(answer: Answer) -> None:
            failure = (type(answer.error).__name__, str(answer.error)) if answer.error else ()
            self._send(peer, m.Reply(number, answer.value, *failure))

        self._bus.ask(request).then(reply)

    def poll(self) -> None:
        if self._attended and self._silent:
            self._attended = False
            self._halt("the lifecycle manager is gone")
        if self._attended and self._beat_is_due(_SNAPSHOT_PERIOD if self._shared else _BEAT):
            self._send(self._peer, self._bus.snapshot() if self._shared else None)

    def _forward(self, event: m.Event) -> None:
        if self._attended and not isinstance(event, m.Notice | m.Statistics):
            self._send(self._peer, event)

    def _halt(self, reason: str) -> None:
        """The bus's own controllers too, since the machine's `stop` has gone with the manager."""
        for name in self._controllers:
            self._bus.ask(m.Interrupt(name, m.Outcome(m.Ending.FAULT, reason), halt=True))


class RelayChannel(_End, Channel):
    """In the manager."""

    latency = 0.05

    def __init__(
        self,
        bus: str,
        publish: Callable[[bytes], None],
        now: Callable[[], float] = time.monotonic,
        offset: Callable[[], float] = wall_offset,
    ) -> None:
        super().__init__(publish, now, offset)
        self._bus = bus
        self._events: deque[m.Event] = deque()
        self._snapshot: Snapshot | None = None
        self._replaced = False

    def deliver(self, data: bytes) -> None:
        known = bool(self._peer)
        new, content = self._open(data)
        self._replaced |= new and known
        if len(content) != 2 or content[0] != self._name:
            return
        if isinstance(content[1], Snapshot):
            self._snapshot = content[1]
        elif isinstance(content[1], m.Event):
            self._events.append(content[1])

    def send(self, number: int, request: m.Request) -> None:
        self._send(number, request)

    def receive(self) -> Iterable[m.Event]:
        if self._beat_is_due(_BEAT):
            self._send()
        events, self._events = self._events, deque()
        return events

    def snapshot(self) -> Snapshot | None:
        return self._snapshot

    def trouble(self) -> str:
        replaced, self._replaced = self._replaced, False
        if replaced:
            return f"the node of {self._bus} was restarted"
        return f"the node of {self._bus} does not answer" if self._silent else ""
