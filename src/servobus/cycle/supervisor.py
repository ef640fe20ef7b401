"""Checks that hold whatever a joint is doing, made about every 10 ms."""

from collections.abc import Sequence

import numpy as np

from servobus.core.drive import Mode
from servobus.cycle.arrays import AxisArrays
from servobus.cycle.axis import Axis
from servobus.cycle.group import Group
from servobus.motion.limits import any_set

_OVERSPEED = 1.5  # times the velocity limit
_OVERSPEED_CHECKS = 5  # in a row: late frames make a differentiated velocity jump
_HOLDING = (Mode.POSITION, Mode.VELOCITY, Mode.EFFORT)


class Supervisor:
    def __init__(self, arrays: AxisArrays, axes: Sequence[Axis], groups: Sequence[Group]) -> None:
        self._arrays = arrays
        self._axes = axes
        self._groups = groups
        self._strikes = np.zeros(len(axes), int)
        self._suspicious = False
        self._watched = np.zeros((2, len(axes)))
        self.arrange()

    def arrange(self) -> None:
        """Choose each axis's bounds; called when a state has changed."""
        limits = self._arrays.limits
        powered = np.array([axis.powered for axis in self._axes], bool)
        holding = powered & np.array(
            [a.mode in _HOLDING and not a.moving for a in self._axes], bool
        )
        self._bounds = np.where(
            [powered, holding], [_OVERSPEED * limits.velocity, limits.path_tolerance], np.inf
        )
        self._on_switches = [
            (group, axis)
            for group in self._groups
            for axis in group.axes
            if axis.status.positive_limit or axis.status.negative_limit
        ]

    def check(self, now: float) -> None:
        beyond = np.abs(self._arrays.velocity_and_error, self._watched) > self._bounds
        if self._suspicious or any_set(beyond):
            self._strikes = (self._strikes + 1) * beyond[0]
            self._suspicious = bool(self._strikes.any())
            self._fail(self._strikes >= _OVERSPEED_CHECKS, beyond[1])
        for group, axis in self._on_switches:
            group.check_switches(axis)
        for group in self._groups:
            group.judge(now)

    def _fail(self, racing: Sequence[bool], adrift: Sequence[bool]) -> None:
        for axis in self._axes:
            speed, distance = self._watched[:, axis.column]
            if racing[axis.column]:
                axis.fail(f"the joint runs at {speed:.4g}, far above its velocity limit")
            elif adrift[axis.column] and not axis.moving:
                axis.fail(f"the joint has moved {distance:.4g} from where it should hold")
