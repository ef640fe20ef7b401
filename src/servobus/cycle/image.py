"""Between a master's process image and the axis arrays, for all axes at once."""

from collections.abc import Sequence

import numpy as np

from servobus.core.master import Master
from servobus.core.wiring import Feedback, Slot, Targets
from servobus.cycle.arrays import EFFORT, POSITION, VELOCITY, AxisArrays
from servobus.errors import DriveError
from servobus.machine.model import Joint
from servobus.motion.limits import Floats

_WRAP = 2**32
_HEADROOM = 1.5  # times the limit: margins, and the position loop's correction


class InputImage:
    def __init__(self, master: Master, joints: Sequence[Joint], arrays: AxisArrays) -> None:
        size = len(joints)
        self._image = np.frombuffer(master.inputs, np.uint8)
        self._joints = joints
        self._measured = arrays.measured
        self._wiring: list[Feedback | None] = [None] * size
        self._sources = np.zeros((3, size, 4), np.intp)
        self._shift = np.zeros((3, size), np.int32)
        self._scale = np.zeros((3, size))
        self._offset = np.zeros((3, size))
        self._compile()

    def wire(self, column: int, feedback: Feedback) -> None:
        """Also starts the axis's position afresh from the drive's count."""
        self._wiring[column] = feedback
        for row, slot in enumerate((feedback.position, feedback.velocity, feedback.effort)):
            self._scale[row, column] = 1 / slot.scale if slot else 0.0
            if slot:
                # A short value goes to the top of its word, and a shift then extends its sign.
                spare = 4 - slot.size
                self._sources[row, column] = [slot.offset + max(i - spare, 0) for i in range(4)]
                self._shift[row, column] = 8 * spare
        self._offset[1:, column] = 0.0, 0.0 if feedback.effort else np.nan
        self._compile()

        joint, slot = self._joints[column], feedback.position
        count = int(self._words[POSITION, column]) - feedback.origin
        # 32 bits cannot tell a count from one a whole wrap away, so take the one nearest the range.
        middle = sum(joint.limits.position) / 2 - joint.offset if joint.limits.position else 0.0
        wraps = round((middle * slot.scale - count) / _WRAP)
        self._offset[POSITION, column] = (
            joint.offset + (wraps * _WRAP - feedback.origin) / slot.scale
        )
        self._convert()

    def _compile(self) -> None:
        # The top byte of each position is watched with the status, so a wrap costs no test a step.
        watched = [
            (column, offset)
            for column, wiring in enumerate(self._wiring)
            if wiring
            for offset in (*wiring.status, wiring.position.offset + 3)
        ]
        self._owners = np.array([column for column, _ in watched], np.intp)
        offsets = np.array([offset for _, offset in watched], np.intp)
        self._gather = np.concatenate([self._sources.ravel(), offsets])
        self._bytes = self._image.take(self._gather)
        self._words = self._bytes[: self._sources.size].view("<i4").reshape(3, -1)
        self._watched = self._bytes[self._sources.size :]
        self._seen = b""
        self._last_counts = self._words[POSITION].astype(np.int64)
        self._words >>= self._shift

    def read(self) -> Sequence[int]:
        """Update the measured arrays. Gives the columns whose status may have changed."""
        self._image.take(self._gather, None, self._bytes, "clip")
        self._words >>= self._shift
        watched = self._watched.tobytes()
        changed: Sequence[int] = ()
        if watched != self._seen:
            changed = self._changed_columns()
            self._seen = watched
            self._unwrap()
        self._convert()
        return changed

    def _convert(self) -> None:
        np.multiply(self._words, self._scale, self._measured)
        self._measured += self._offset

    def _changed_columns(self) -> list[int]:
        differs = (
            self._watched != np.frombuffer(self._seen, np.uint8) if self._seen else slice(None)
        )
        return sorted(set(self._owners[differs].tolist()))

    def _unwrap(self) -> None:
        counts = self._words[POSITION].astype(np.int64)
        wraps = np.rint((self._last_counts - counts) / _WRAP)
        self._offset[POSITION] += wraps * _WRAP * self._scale[POSITION]
        self._last_counts = counts

    def supply_velocity(self, velocity: Floats) -> None:
        """For the axes whose drive reports none."""
        np.copyto(self._offset[VELOCITY], velocity, where=self._scale[VELOCITY] == 0)


class OutputImage:
    def __init__(self, master: Master, joints: Sequence[Joint]) -> None:
        size = len(joints)
        self._image = np.frombuffer(master.outputs, np.uint8)
        self._joints = joints
        self._slots: dict[tuple[int, int], Slot | None] = {}
        self._scale = np.zeros((4, size))
        self._offset = np.zeros((4, size))
        self._scaled = np.zeros((4, size))
        self._words = np.zeros((4, size), "<i8")
        self._bytes = self._words.reshape(-1).view(np.uint8)
        self._from = self._to = np.zeros(0, np.intp)

    def wire(self, column: int, targets: Targets, origin: int) -> None:
        joint = self._joints[column]
        _check_fit("velocity", targets.velocity, _HEADROOM * joint.limits.velocity)
        _check_fit("effort", targets.effort, joint.limits.effort or 0.0)
        rows = {POSITION: targets.position, VELOCITY: targets.velocity, EFFORT: targets.effort}
        for row, slot in rows.items():
            self._slots[row, column] = slot
            self._scale[row, column] = slot.scale if slot else 0.0
        self._offset[POSITION, column] = origin - joint.offset * self._scale[POSITION, column]
        moves = [
            (8 * (row * len(self._joints) + column) + byte, slot.offset + byte)
            for (row, column), slot in self._slots.items()
            if slot
            for byte in range(slot.size)
        ]
        self._from, self._to = np.array(moves, np.intp).reshape(-1, 2).T.copy()

    def write(self, setpoint: Floats) -> None:
        """Only the low bytes of a count are copied, which wraps it as the drive does."""
        np.multiply(setpoint, self._scale, self._scaled)
        self._scaled += self._offset
        self._words[...] = np.rint(self._scaled, self._scaled)
        self._image[self._to] = self._bytes[self._from]


def _check_fit(name: str, slot: Slot | None, largest: float) -> None:
    if slot and largest * abs(slot.scale) >= 2 ** (8 * slot.size - 1):
        raise DriveError(
            f"the {name} limit does not fit the drive's {8 * slot.size}-bit target. "
            f"Lower limits.{name}, or give the drive a coarser unit"
        )
