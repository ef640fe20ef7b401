"""The few things that the master needs from SOEM, or from what stands in for it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from servobus.core.master import Identity
from servobus.core.tasks import Task, done

IMAGE_SIZE = 4096
"""Bytes of process data that pysoem has room for. It does not check this itself."""

NO_FRAME = -1
"""The working counter of a frame that did not come back."""


@dataclass(frozen=True, slots=True)
class Found:
    """What a slave's EEPROM and registers say of it."""

    identity: Identity
    has_clock: bool
    has_coe: bool


class Sizes(NamedTuple):
    """Of a slave's process data, in bytes."""

    outputs: int
    inputs: int


@dataclass(frozen=True, slots=True)
class SdoRequest:
    index: int
    subindex: int
    data: bytes | None
    """None to read."""
    timeout: float
    complete_access: bool = False


class Link(ABC):
    """Positions count from 0. A slow call may stall the process, so nothing may be enabled."""

    busy = False
    """Whether another thread is using the wire. A `read` might then have to wait."""

    @abstractmethod
    def find_slaves(self) -> Task[list[Found]]:
        """Reset and address every slave, and request PRE-OP. Slow."""

    @abstractmethod
    def map_process_data(self) -> Task[list[Sizes]]:
        """Set sync managers and FMMUs by what each slave says it has, and stay in PRE-OP. Slow.

        It never uses complete access, which some slaves offer and then get wrong.
        """

    @abstractmethod
    def align_clocks(self) -> None:
        """Measure delays, set offsets, and have each frame carry the first clock's time. Slow."""

    @abstractmethod
    def use(self, outputs: Mapping[int, memoryview]) -> None:
        """Choose the slaves to exchange with, and where to take their outputs from."""

    @abstractmethod
    def send(self) -> None: ...

    @abstractmethod
    def receive(self) -> int:
        """The working counter of the frame last sent, or `NO_FRAME`. It does not wait."""

    @abstractmethod
    def inputs(self) -> bytes:
        """Those of the slaves in use, end to end. Only the working counter tells their age."""

    @abstractmethod
    def bus_time(self) -> int:
        """The first clock's time in ns when the frame last received passed it."""

    @abstractmethod
    def sdo(self, position: int, request: SdoRequest) -> Task[bytes | int | None]:
        """The data, or the slave's abort code, or None if it did not answer."""

    @abstractmethod
    def emergencies(self, position: int) -> list[bytes]:
        """The emergency messages that SDO transfers have met since the last call."""

    @abstractmethod
    def read(self, position: int, address: int, size: int) -> bytes | None:
        """Registers. Empty if the frame came back unanswered; None if it did not come back."""

    def glance(self, position: int, address: int, size: int) -> Task[bytes | None]:
        """A `read` that never holds the step up. One at a time."""
        return done(self.read(position, address, size))

    @abstractmethod
    def write(self, position: int, address: int, data: bytes) -> bool: ...

    @abstractmethod
    def readdress(self, position: int) -> bool:
        """Give a slave its station address again, if it is the kind that was found there."""

    @abstractmethod
    def close(self) -> None: ...
