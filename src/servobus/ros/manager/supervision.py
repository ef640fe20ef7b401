"""Notices what becomes of the bus nodes between requests, and says so. It restarts nothing."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from servobus.ros.manager.peer import ABSENT, RESTING, Peer
from servobus.ros.reporting import ERROR, OK, WARN, Diagnostics, status


class Supervision:
    def __init__(
        self, name: str, peers: Sequence[Peer], diagnostics: Diagnostics, busy: Callable[[], bool]
    ) -> None:
        """While `busy`, changes of state are the manager's own."""
        self.last_error = ""
        self._name = name
        self._peers = peers
        self._diagnostics = diagnostics
        self._busy = busy
        self._states = {peer.name: ABSENT for peer in peers}
        self._surprises: dict[str, str] = {}
        diagnostics.sources.append(self._status)

    def watch(self) -> None:
        for peer in self._peers:
            before, now = self._states[peer.name], peer.state
            if now == before or now not in (*RESTING, ABSENT):
                continue
            self._states[peer.name] = now
            self._diagnostics.changed()
            if now == ABSENT and before != "finalized":
                self._tell(logging.ERROR, peer, f"the node of {peer.name} is gone")
            elif self._busy():
                self._surprises.pop(peer.name, None)
            elif before != ABSENT:
                text = f"{peer.name} went from {before} to {now}, and not by this manager"
                self._tell(logging.WARNING, peer, text)
            elif peer.name in self._surprises:
                self._tell(logging.WARNING, peer, f"the node of {peer.name} is back, and {now}")

    def conclude(self, error: str) -> None:
        """A request is over, with this error or none."""
        self.last_error = error
        if not error:
            self._surprises.clear()
        self._states = {peer.name: peer.state for peer in self._peers}
        self._diagnostics.changed()

    def _tell(self, level: int, peer: Peer, text: str) -> None:
        self._surprises[peer.name] = text
        self._diagnostics.log(level, text)

    def _status(self) -> list[Any]:
        states = {peer.name: peer.state for peer in self._peers}
        summary = next(iter(states.values())) if len(set(states.values())) == 1 else "mixed"
        absent = [
            self._surprises.get(name, f"the node of {name} does not answer")
            for name, state in states.items()
            if state == ABSENT
        ]
        if absent:
            level, message = ERROR, "; ".join(absent)
        elif remarks := [*self._surprises.values(), *filter(None, [self.last_error])]:
            level, message = WARN, "; ".join(remarks)
        else:
            level, message = OK, summary
        return [status(self._name, level, message, {"state": summary, **states})]
