"""The link to real slaves, over pysoem.

pysoem holds the GIL through every state, clock and mailbox call but the SDO ones. So beside a
running cycle only two things are used: SDO transfers, in a thread that releases the GIL, and
single register accesses, which take one round trip. Routine ones go by a socket of our own.
"""

import os
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import pysoem

from servobus.buses.ethercat import interface
from servobus.buses.ethercat.link import NO_FRAME, Found, Link, SdoRequest, Sizes
from servobus.buses.ethercat.registers import DEVICE_TYPE, MAILBOX_FULL, Register
from servobus.buses.ethercat.side_socket import ETHERTYPE, SideSocket
from servobus.core.master import Identity
from servobus.core.tasks import Task
from servobus.errors import BusError

T = TypeVar("T")

_DC_SUPPORTED = 0x04
_COE_SUPPORTED = 0x04

# In microseconds. SOEM's own 2 ms are too few for a busy host: it then repeats a mailbox read
# that had succeeded, and loses the answer.
_ROUND_TRIP = 50_000
_CHAIN_OF_TRIPS = 200_000
_ROUND_TRIP_IN_A_STEP = 2_000
# Long enough to throw away late frames that are queued ahead of the one we want.
_RECEIVE = 200
_WARY_STEPS = 16  # after a frame was missed, in which it or its followers may still come
_MOST_LATE_FRAMES = 256
_MOST_OLD_FRAMES = 10_000  # more than a socket holds
_SCANS = 3
_MAILBOX_POLL = 0.002  # seconds

# One thread, because all slaves share one list of errors. And one for all links: a transfer goes
# on after its link is closed, and the next link would take the answers for its own.
_worker = ThreadPoolExecutor(1, "ethercat-mailbox")


class SoemLink(Link):
    def __init__(self, name: str) -> None:
        interface.check(name)
        self._master = pysoem.Master()
        self._socket = self._open(name)
        timeouts = pysoem.settings.timeouts
        timeouts.ret = _ROUND_TRIP
        timeouts.safe = timeouts.eeprom = timeouts.tx_mailbox = _CHAIN_OF_TRIPS
        self._jobs: list[Future[Any]] = []
        self._blocking = True
        self._wary_steps = 0
        self._register_timeout = _ROUND_TRIP
        self._slaves: list[Any] = []
        self._used: list[Any] = []
        self._outputs: list[tuple[Any, memoryview]] = []
        self._emergencies: list[deque[bytes]] = []
        self._overdue: set[int] = set()
        """The slaves that may still answer a transfer that was given up."""

    def _open(self, name: str) -> int:
        """Open the interface, and find the descriptor of SOEM's socket."""
        try:
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as probe:
                descriptor = probe.fileno()  # the lowest free one, so SOEM gets it next
            self._master.open(name)  # makes it promiscuous, which takes CAP_NET_ADMIN
        except OSError:
            raise BusError(f"cannot open {name}. {interface.PRIVILEGES}") from None
        with suppress(OSError), socket.fromfd(descriptor, socket.AF_PACKET, socket.SOCK_RAW) as its:
            if its.getsockname()[:2] == (name, ETHERTYPE):
                self._side = SideSocket(name, its)
                return descriptor
        self._master.close()
        raise BusError(f"cannot find pysoem's socket on {name}. Try again")

    def _set_blocking(self, blocking: bool) -> None:
        """A blocking socket rounds each time-out up to kernel ticks; any other makes SOEM spin."""
        if blocking != self._blocking:
            os.set_blocking(self._socket, blocking)
            self._blocking = blocking

    def _in_thread(self, work: Callable[[], T]) -> Task[T]:
        self._set_blocking(True)
        job = _worker.submit(work)
        self._jobs.append(job)
        self.busy = True
        try:
            while not job.done():
                yield
            return job.result()
        finally:
            job.cancel()
            self._forget_finished_jobs()

    def _forget_finished_jobs(self) -> None:
        self._jobs = [job for job in self._jobs if not job.done()]
        self.busy = bool(self._jobs)

    def find_slaves(self) -> Task[list[Found]]:
        return self._in_thread(self._find_slaves)

    def _find_slaves(self) -> list[Found]:
        """SOEM gives up on a frame by the clock, even if it was this thread that was held up."""
        for _ in range(_SCANS - 1):
            with suppress(BusError):
                if found := self._scan():
                    return found
        return self._scan()

    def _scan(self) -> list[Found]:
        for _ in range(_MOST_OLD_FRAMES):
            if not self._frame_comes_in(0):
                break
            os.read(self._socket, 1)
        self._master.config_init(release_gil=True)
        self._slaves = self._master.slaves
        self._emergencies = [deque(maxlen=64) for _ in self._slaves]
        return [self._meet(position) for position in range(len(self._slaves))]

    def _meet(self, position: int) -> Found:
        slave, queue = self._slaves[position], self._emergencies[position]
        slave.add_emergency_callback(
            lambda e: queue.append(
                struct.pack("<HBBHH", e.error_code, e.error_reg, e.b1, e.w1, e.w2)
            )
        )
        slave._disable_complete_access()
        try:
            name = slave.name
        except UnicodeDecodeError as error:  # many an EEPROM is in a Windows code page
            name = error.object.decode("latin-1")
        features = self.read(position, Register.FEATURES, 1)
        if not features:
            raise BusError(f"slave {position} fell silent during the scan. Check its cable")
        protocols = slave.eeprom_read(pysoem.SiiOffset.MBX_PROTO, _CHAIN_OF_TRIPS)
        return Found(
            Identity(position, slave.man, slave.id, slave.rev, name),
            has_clock=bool(features[0] & _DC_SUPPORTED),
            has_coe=bool(protocols[0] & _COE_SUPPORTED),
        )

    def map_process_data(self) -> Task[list[Sizes]]:
        return self._in_thread(self._map_process_data)

    def _map_process_data(self) -> list[Sizes]:
        self._master.manual_state_change = True
        # Where a slave refuses a read, SOEM falls back on its EEPROM. The sizes tell if that did.
        with suppress(pysoem.ConfigMapError):
            self._master.config_map()
        return [Sizes(len(slave.output), len(slave.input)) for slave in self._slaves]

    def align_clocks(self) -> None:
        self._master.config_dc()

    def use(self, outputs: Mapping[int, memoryview]) -> None:
        self._used = [self._slaves[position] for position in outputs]
        self._outputs = list(zip(self._used, outputs.values(), strict=True))
        for slave, view in self._outputs:
            # pysoem would write a longer one into the next slave's outputs.
            if len(view) != len(slave.output):
                raise ValueError(f"{len(view)} bytes for outputs of {len(slave.output)}")
        self._register_timeout = _ROUND_TRIP_IN_A_STEP

    def send(self) -> None:
        for slave, view in self._outputs:
            slave.output = view.tobytes()
        if self._wary_steps and not self.busy:
            self._drop_late_frames()
        self._master.send_processdata()

    def _drop_late_frames(self) -> None:
        """SOEM has 16 frame numbers. It would take a frame that is 16 late, and lag for good."""
        self._wary_steps -= 1
        self._set_blocking(False)
        with suppress(OSError):
            for _ in range(_MOST_LATE_FRAMES):
                os.read(self._socket, 1)

    def receive(self) -> int:
        if self._blocking:
            self._forget_finished_jobs()
            self._set_blocking(self.busy)
        patience = _RECEIVE
        # While frames are late, sleep for them: SOEM would spin, and keep others from the core.
        if self._wary_steps and not (self.busy or self._frame_comes_in(_RECEIVE)):
            patience = 0
        counter: int = self._master.receive_processdata(patience)
        if counter == NO_FRAME:
            self._wary_steps = _WARY_STEPS
        return counter

    def _frame_comes_in(self, microseconds: int) -> bool:
        return bool(select.select([self._socket], [], [], microseconds / 1e6)[0])

    def inputs(self) -> bytes:
        return b"".join([slave.input for slave in self._used])

    def bus_time(self) -> int:
        nanoseconds: int = self._master.dc_time
        return nanoseconds

    def sdo(self, position: int, request: SdoRequest) -> Task[bytes | int | None]:
        return self._in_thread(lambda: self._transfer(position, request))

    def _transfer(self, position: int, request: SdoRequest) -> bytes | int | None:
        self._master.sdo_read_timeout = self._master.sdo_write_timeout = int(request.timeout * 1e6)
        if position in self._overdue and not self._catch_up(position, request.timeout):
            return None
        self._overdue.discard(position)
        answer = self._ask(self._slaves[position], request)
        if answer is None:
            self._overdue.add(position)
        return answer

    def _catch_up(self, position: int, timeout: float) -> bool:
        """SOEM would take a late answer for that to any read of the same index, or any abort.

        A slave answers in order, so none is left once it has answered one more question.
        """
        slave = self._slaves[position]
        try:
            slave.sdo_read(DEVICE_TYPE, 0, release_gil=True)
        except pysoem.WkcError:
            return False
        except (pysoem.SdoError, pysoem.MailboxError, pysoem.PacketError, AssertionError):
            # That was the late one. SOEM empties the mailbox of ours before it asks again.
            end = time.monotonic() + timeout
            while time.monotonic() < end:
                status = self.read(position, Register.MAILBOX_IN_STATUS, 1)
                if not status or status[0] & MAILBOX_FULL:
                    return bool(status)
                time.sleep(_MAILBOX_POLL)
        return True

    def _ask(self, slave: Any, request: SdoRequest) -> bytes | int | None:
        where = (request.index, request.subindex)
        options = {"ca": request.complete_access, "release_gil": True}
        try:
            if request.data is None:
                return bytes(slave.sdo_read(*where, **options))
            slave.sdo_write(*where, request.data, **options)
        except pysoem.SdoError as error:
            return int(error.abort_code) & 0xFFFF_FFFF
        # pysoem asserts that each error in the shared list is this slave's.
        except (pysoem.WkcError, pysoem.MailboxError, pysoem.PacketError, AssertionError):
            return None
        return b""

    def emergencies(self, position: int) -> list[bytes]:
        queue = self._emergencies[position]
        return [queue.popleft() for _ in range(len(queue))]

    def read(self, position: int, address: int, size: int) -> bytes | None:
        self._set_blocking(True)
        began = time.monotonic()
        try:
            return bytes(self._slaves[position]._fprd(address, size, self._register_timeout))
        except pysoem.WkcError:  # it does not say whether the frame came back
            timed_out = (time.monotonic() - began) * 1e6 >= self._register_timeout
            return None if timed_out else b""

    def glance(self, position: int, address: int, size: int) -> Task[bytes | None]:
        return self._side.read(position, address, size)

    def write(self, position: int, address: int, data: bytes) -> bool:
        self._set_blocking(True)
        try:
            self._slaves[position]._fpwr(address, data, self._register_timeout)
        except pysoem.WkcError:
            return False
        return True

    def readdress(self, position: int) -> bool:
        # A short time-out could leave the slave at SOEM's temporary address for good.
        self._set_blocking(True)
        return bool(self._slaves[position].recover(_ROUND_TRIP) > 0)

    def close(self) -> None:
        self._side.close()
        running = [job for job in self._jobs if not (job.cancel() or job.done())]
        if running:  # pysoem 1.1.13 must not be closed under a call
            running[0].add_done_callback(lambda _: self._master.close())
        else:
            self._master.close()
