"""Serve the slaves' frames on a veth pair, for real pysoem.

Only a small keeper process lives in the new namespace. The simulator stays where it is and gets a
packet socket from the keeper, so its user, files and other sockets are untouched.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from pathlib import Path

from servobus.errors import ServobusError
from servobus.sim.arrivals import replay, stamp_arrivals
from servobus.sim.ethercat.chain import Chain
from servobus.sim.transport import Endpoint, Transport

KEEPER = Path(__file__).with_name("veth_keeper.py")
KEEPER_TIMEOUT = 20.0
FRAMES_A_PUMP = 64  # so that a flood cannot stop the simulator's time
HELD_FRAMES = 1024


class VethRefused(ServobusError):
    """The system does not allow the namespace or the pair."""


def tool(name: str) -> str:
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin:/usr/bin:/bin")
    if found is None:
        raise VethRefused(f"the program {name} is not installed")
    return found


class VethTransport(Transport):
    """The master's end, `name`, is in this namespace if `here`, and else in the keeper's."""

    knows_arrivals = True

    def __init__(self, chain: Chain, name: str, *, here: bool, user_namespace: bool) -> None:
        self.endpoint = Endpoint()
        self._chain = chain
        self._held: deque[bytes] = deque(maxlen=HELD_FRAMES)
        command = [tool("unshare"), "--net", *(["--map-root-user"] if user_namespace else [])]
        arguments = [tool("ip"), name, *([str(os.getpid())] if here else [])]
        self._channel, theirs = socket.socketpair()
        with theirs:
            self.keeper = subprocess.Popen(
                [*command, sys.executable, "-IS", KEEPER, str(theirs.fileno()), *arguments],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,  # Ctrl-C must leave the wire up while the axes stop
            )
        self._channel.settimeout(KEEPER_TIMEOUT)
        try:
            descriptors = socket.recv_fds(self._channel, 1, 1)[1]
        except TimeoutError:
            descriptors = []
        if not descriptors:
            raise VethRefused(self._dismiss_keeper())
        self._packets = socket.socket(fileno=descriptors[0])
        self._packets.set_inheritable(False)
        self._packets.setblocking(False)
        stamp_arrivals(self._packets)

    def must_run(self, command: list[str]) -> None:
        """Run a last step of the set-up, and undo the whole if it fails."""
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            self.close()
            raise VethRefused(done.stderr.strip())

    def descriptors(self) -> list[int]:
        return [self._packets.fileno()]

    def pump(self) -> bool:
        return self.catch_up(0.0, lambda seconds: None)

    def catch_up(self, stall: float, run: Callable[[float], None]) -> bool:
        heard = False
        for frame, _ in replay(self._packets, FRAMES_A_PUMP, stall, run):
            self._pass(frame)
            heard = True
        self._send_due()
        return heard

    def _pass(self, frame: bytes) -> None:
        if answer := self._chain.frame(frame):
            self._held.append(answer)
            self._send_due()

    def _send_due(self) -> None:
        with contextlib.suppress(OSError):  # someone took the link down
            while self._held and not self._chain.delays_frames:
                self._packets.send(self._held.popleft())

    def close(self) -> None:
        if self._packets.fileno() >= 0:
            self._packets.close()
            self._dismiss_keeper()

    def _dismiss_keeper(self) -> str:
        """Returns its last words."""
        with contextlib.suppress(OSError):
            self._channel.shutdown(socket.SHUT_RDWR)
        self._channel.close()
        try:
            said = self.keeper.communicate(timeout=KEEPER_TIMEOUT)[1]
        except subprocess.TimeoutExpired:
            self.keeper.kill()
            said = self.keeper.communicate()[1]
        return said.strip().rpartition("\n")[2] or "no reason was given"
