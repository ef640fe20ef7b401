"""The master's end of a simulated CAN bus, for simulated time."""

import errno
import os
from collections import deque
from typing import TYPE_CHECKING

import can

if TYPE_CHECKING:
    from servobus.sim.canopen.bus import SimulatedCanopenBus

CAN_ERR_BUSOFF = 0x40  # linux/can/error.h


class Wire(can.BusABC):
    """Never waits, whatever the time-out: time passes only in the simulator's `advance`."""

    def __init__(self, sim: "SimulatedCanopenBus") -> None:
        super().__init__(channel=sim.settings.channel)
        self.channel_info = f"simulated {sim.settings.channel}"
        self._is_shutdown = True  # it holds nothing, so python-can need not warn when it is dropped
        self._sim = sim
        self._open = True
        self._inbox: deque[can.Message] = deque()
        self._sent_until: deque[float] = deque()
        sim.ports.append(self)

    def deliver(self, can_id: int, data: bytes, remote: bool) -> None:
        self._inbox.append(
            can.Message(self._sim.now, can_id, False, is_remote_frame=remote, data=data)
        )

    def bus_off(self) -> None:
        self._inbox.append(
            can.Message(self._sim.now, CAN_ERR_BUSOFF, False, is_error_frame=True, data=bytes(8))
        )

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        sim = self._sim
        if not self._open:
            raise _failure(errno.EBADF)
        if sim.cut:
            raise _failure(errno.ENETDOWN)
        if len(msg.data) > 8:
            raise _failure(errno.EINVAL)
        if sim.transmit_queue is not None:
            self._enqueue(len(msg.data), sim.transmit_queue)
        if msg.is_extended_id:
            sim.violations.append(f"frame 0x{msg.arbitration_id:X} has a 29-bit identifier")
        else:
            sim.transmit(self, msg.arbitration_id, bytes(msg.data), msg.is_remote_frame)

    def _enqueue(self, length: int, limit: int) -> None:
        queue, now = self._sent_until, self._sim.now
        while queue and queue[0] <= now:
            queue.popleft()
        if len(queue) >= limit:
            raise _failure(errno.ENOBUFS)
        queue.append((queue[-1] if queue else now) + (47 + 8 * length) / self._sim.settings.bitrate)

    def recv(self, timeout: float | None = None) -> can.Message | None:
        if not self._open:
            raise _failure(errno.EBADF)
        while self._inbox:
            message = self._inbox.popleft()
            if message.is_error_frame or self._matches_filters(message):
                return message
        return None

    def shutdown(self) -> None:
        if self._open:
            self._open = False
            self._sim.ports.remove(self)


def _failure(code: int) -> can.CanOperationError:
    return can.CanOperationError(f"Failed to transmit: {os.strerror(code)}", code)
