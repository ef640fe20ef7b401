"""Piecewise polynomials of several joints over one time axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from servobus.motion.limits import Floats

ORDER = 6
_POWERS = np.arange(float(ORDER))
_DERIVE = np.diag(_POWERS[1:], k=1)
# Turns a piece's coefficients into those of its position, velocity and acceleration.
_DERIVATIVES = np.stack([np.eye(ORDER), _DERIVE, _DERIVE @ _DERIVE], axis=1)
_GRID = np.linspace(0.0, 1.0, 17)


@dataclass(frozen=True, slots=True)
class Extremes:
    """For each piece and joint."""

    lowest: Floats
    highest: Floats
    speed: Floats
    acceleration: Floats


class Spline:
    """`coefficients[piece, power, joint]` count time from the piece's own start.

    The first knot is at time 0. Before it the spline comes in at its first velocity, and after
    the last it rests.
    """

    def __init__(self, knots: Floats, coefficients: Floats) -> None:
        self.knots = knots
        self.coefficients = coefficients
        self.duration = float(knots[-1])
        self.joints: int = coefficients.shape[2]
        # The piece sampled last, since the next sample nearly always lies in it too.
        self._start = self._end = self._origin = 0.0
        self._piece = np.empty((ORDER, 3 * self.joints))

    @classmethod
    def of_pieces(cls, durations: Floats, coefficients: Floats) -> "Spline":
        return cls(np.concatenate([[0.0], np.cumsum(durations)]), coefficients)

    @classmethod
    def resting(cls, position: Floats, duration: float) -> "Spline":
        coefficients = np.zeros((1, ORDER, len(position)))
        coefficients[0, 0] = position
        return cls(np.array([0.0, duration]), coefficients)

    def sample(self, time: float) -> Floats:
        """Rows of position, velocity and acceleration."""
        if not self._start <= time < self._end:
            self._load(time)
        t = time - self._origin
        t2 = t * t
        state: Floats = np.array((1.0, t, t2, t2 * t, t2 * t2, t2 * t2 * t)).dot(self._piece)
        return state.reshape(3, -1)

    def _load(self, time: float) -> None:
        piece = np.zeros((ORDER, self.joints))
        if time < 0:
            self._start, self._end, self._origin = -math.inf, 0.0, 0.0
            piece[:2] = self.coefficients[0, :2]
        elif time >= self.duration:
            self._start, self._end, self._origin = self.duration, math.inf, self.duration
            piece[0] = self.end_state()[0]
        else:
            index = int(self.knots.searchsorted(time, "right")) - 1
            self._start, self._end = self.knots[index : index + 2].tolist()
            self._origin = self._start
            piece = self.coefficients[index]
        self._piece = _DERIVATIVES.dot(piece).reshape(ORDER, -1)

    def end_state(self) -> Floats:
        """Position, velocity and acceleration just before the last knot."""
        length = self.knots[-1] - self.knots[-2]
        state: Floats = np.tensordot(length**_POWERS, _DERIVATIVES.dot(self.coefficients[-1]), 1)
        return state

    def then(self, other: "Spline") -> "Spline":
        knots = np.concatenate([self.knots, other.knots[1:] + self.duration])
        return Spline(knots, np.concatenate([self.coefficients, other.coefficients]))

    def lasting(self, duration: float) -> "Spline":
        """The same, resting at its end until `duration`."""
        if duration <= self.duration:
            return self
        return self.then(Spline.resting(self.end_state()[0], duration - self.duration))

    def after(self, time: float) -> "Spline":
        """What is left from `time` on, which must lie before the end."""
        knots = np.concatenate([[time], self.knots[self.knots > time]])
        return Spline(knots - time, self._expanded_at(knots[:-1]))

    def _expanded_at(self, times: Floats) -> Floats:
        """Coefficients that count from `times`, by Taylor's shift."""
        index = np.clip(self.knots.searchsorted(times, "right") - 1, 0, len(self.knots) - 2)
        shift = (times - self.knots[index])[:, None]
        shifted: Floats = self.coefficients[index]
        for lowest in range(ORDER - 1):
            for power in range(ORDER - 2, lowest - 1, -1):
                shifted[:, power] += shift * shifted[:, power + 1]
        return shifted

    @staticmethod
    def side_by_side(parts: Sequence[tuple[Sequence[int], "Spline"]]) -> "Spline":
        """One spline from several, each given with the columns that it fills."""
        duration = max(part.duration for _, part in parts)
        padded = [(list(where), part.lasting(duration)) for where, part in parts]
        knots = np.unique(np.concatenate([part.knots for _, part in padded]))
        coefficients = np.empty((len(knots) - 1, ORDER, sum(part.joints for _, part in parts)))
        for where, part in padded:
            coefficients[:, :, where] = part._expanded_at(knots[:-1])
        return Spline(knots, coefficients)

    def extremes(self) -> Extremes:
        return extremes(np.diff(self.knots), self.coefficients)


def extremes(durations: Floats, coefficients: Floats) -> Extremes:
    """Positions to rounding error; speed and acceleration from 17 samples a piece."""
    length = durations[:, None]
    # Powers first and time scaled to 0..1, so that one product samples every piece.
    position = np.moveaxis(coefficients * (length**_POWERS)[:, :, None], 1, 0)
    velocity = np.tensordot(_DERIVE, position, 1)
    acceleration = np.tensordot(_DERIVE, velocity, 1)
    basis = _GRID[:, None] ** _POWERS
    samples = np.tensordot(basis, position, 1)

    def peak(sign: float) -> Floats:
        """Newton's method, from the best inner sample and only ever uphill."""
        spacing = _GRID[1]
        at = spacing * (1 + (sign * samples[1:-1]).argmax(axis=0))
        for _ in range(4):
            step = _horner(velocity, at) / np.maximum(np.abs(_horner(acceleration, at)), 1e-100)
            at = np.clip(at + sign * np.clip(step, -spacing, spacing), 0.0, 1.0)
        return _horner(position, at)

    return Extremes(
        lowest=np.minimum(samples.min(axis=0), peak(-1.0)),
        highest=np.maximum(samples.max(axis=0), peak(1.0)),
        speed=np.abs(np.tensordot(basis, velocity, 1)).max(axis=0) / length,
        acceleration=np.abs(np.tensordot(basis, acceleration, 1)).max(axis=0) / length**2,
    )


def _horner(coefficients: Floats, at: Floats) -> Floats:
    value: Floats = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * at + coefficient
    return value
