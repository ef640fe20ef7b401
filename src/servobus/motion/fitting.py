"""Splines through waypoints: linear, cubic or quintic by what both ends of a segment supply."""

from dataclasses import dataclass

import numpy as np

from servobus.motion.limits import ACCELERATION_MARGIN, VELOCITY_MARGIN, Flags, Floats, JointLimits
from servobus.motion.spline import ORDER, Spline, extremes

_SHORTEST_BLEND = 1e-4
_SLIVER = 0.002
_LONGEST_SAMPLE = 0.11  # MoveIt samples its plans every 0.1 s


@dataclass(frozen=True, slots=True)
class Waypoints:
    """`states[point]` has rows of position, velocity and acceleration; NaN where not given."""

    times: Floats
    states: Floats

    def starting_from(self, state: Floats) -> "Waypoints":
        """With one more point, at time 0."""
        return Waypoints(np.append(0.0, self.times), np.concatenate([state[None], self.states]))


def fit(waypoints: Waypoints, limits: JointLimits) -> Spline:
    """Through two or more points, the first of which becomes time 0."""
    times, states = waypoints.times, waypoints.states
    if len(times) > 2 and times[-1] - times[-2] < _SLIVER < times[-2] - times[-3]:
        # What is left when a plan is sampled evenly. Its ends are too coarse for so short a time.
        times, states = np.delete(times, -2), np.delete(states, -2, axis=0)
    durations = np.diff(times)
    curves = hermite(durations, states[:-1], states[1:])
    has_velocity = ~np.isnan(states[:, 1, 0])
    linear = ~(has_velocity[:-1] & has_velocity[1:])
    linear |= _hides_a_ramp(durations, states, curves, limits)
    if not linear.any():
        return Spline(times - times[0], curves)

    states = states.copy()
    states[~has_velocity, 1] = _passing_velocities(durations, states[:, 0])[~has_velocity]
    lengths, pieces = _blended_lines(durations, states[:-1], states[1:], limits)
    lengths[~linear] = durations[~linear, None] * [1, 0, 0]
    pieces[~linear, 0] = curves[~linear]
    used = lengths > 1e-12
    return Spline.of_pieces(lengths[used], pieces[used])


def hermite(durations: Floats, starts: Floats, ends: Floats) -> Floats:
    """Coefficients of quintic segments, or of cubic ones where an acceleration is NaN."""
    t = durations[:, None]
    (p0, v0, a0), (p1, v1, a1) = starts.swapaxes(0, 1), ends.swapaxes(0, 1)
    gap = p1 - p0
    cubic = np.isnan(a0 + a1)
    a0 = np.where(cubic, (6 * gap / t - 4 * v0 - 2 * v1) / t, a0)
    a1 = np.where(cubic, (-6 * gap / t + 2 * v0 + 4 * v1) / t, a1)
    third = (20 * gap - (12 * v0 + 8 * v1) * t - (3 * a0 - a1) * t**2) / (2 * t**3)
    fourth = (-30 * gap + (16 * v0 + 14 * v1) * t + (3 * a0 - 2 * a1) * t**2) / (2 * t**4)
    fifth = (12 * gap - 6 * (v0 + v1) * t - (a0 - a1) * t**2) / (2 * t**5)
    return np.stack([p0, v0, a0 / 2, third, fourth * ~cubic, fifth * ~cubic], axis=1)


def braking(state: Floats, limits: JointLimits) -> Spline:
    """From `state` to rest in a straight line, as fast as the slowest joint can."""
    duration = max(float(np.max(np.abs(state[1]) / limits.acceleration)), _SHORTEST_BLEND)
    coefficients = np.zeros((1, ORDER, state.shape[1]))
    coefficients[0, :3] = state[0], state[1], -state[1] / (2 * duration)
    return Spline(np.array([0.0, duration]), coefficients)


def fading(offset: Floats, state: Floats, limits: JointLimits) -> Spline | None:
    """A cubic from `offset` to nothing, at half of the acceleration limits.

    None unless any path from `state` keeps the velocity and position limits with it added.
    """
    spare = limits.acceleration / 2
    gap, speed = np.abs(offset[:2])
    t = float(np.max((2 * speed + np.sqrt(4 * speed**2 + 6 * gap * spare)) / spare))
    t = max(t, _SHORTEST_BLEND)
    fastest = np.abs(state[1]) + ACCELERATION_MARGIN * limits.acceleration * t
    fastest += speed + 1.5 * gap / t
    room = np.minimum(state[0] - limits.low, limits.high - state[0]) - gap
    if not (fastest <= np.minimum(limits.velocity, room / t)).all():
        return None
    shape = np.array([[1, 0], [0, 1], [-3 / t**2, -2 / t], [2 / t**3, 1 / t**2], [0, 0], [0, 0]])
    return Spline(np.array([0.0, t]), shape.dot(offset[:2])[None])


def _hides_a_ramp(durations: Floats, states: Floats, curves: Floats, limits: JointLimits) -> Flags:
    """Segments of a time-optimal plan that are longer than its ramps, so that a quintic through
    their ends overshoots beyond the margins. Ramps and a line give back what was planned."""
    at_a_limit = np.abs(states[:, 1:]) > 0.9 * np.array([limits.velocity, limits.acceleration])
    riding = np.asarray(at_a_limit.any(axis=(1, 2)))
    quintic = ~np.isnan(states[:, 2, 0])
    chosen: Flags = (riding[:-1] | riding[1:]) & quintic[:-1] & quintic[1:]
    chosen &= durations < _LONGEST_SAMPLE
    if chosen.any():
        chosen[chosen] = ~extremes(durations[chosen], curves[chosen]).within(limits)
    return chosen


def _passing_velocities(durations: Floats, positions: Floats) -> Floats:
    """At each point: the mean of the two slopes, cut so that no segment overshoots its ends."""
    slopes = np.diff(positions, axis=0) / durations[:, None]
    before, after = slopes[:-1], slopes[1:]
    most = 2 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    velocities = np.zeros_like(positions)
    velocities[1:-1] = np.clip((before + after) / 2, -most, most)
    return velocities


def _blended_lines(
    durations: Floats, starts: Floats, ends: Floats, limits: JointLimits
) -> tuple[Floats, Floats]:
    """Each segment as a parabola, a line and a parabola: a bare line's corners would be jolts."""
    t = durations[:, None]
    p0, v0, p1, v1 = starts[:, 0], starts[:, 1], ends[:, 0], ends[:, 1]

    def blend_and_cruise(acceleration: Floats) -> tuple[Floats, Floats]:
        blend = np.full_like(p0, _SHORTEST_BLEND)
        for near, far in ((v0, v1), (v1, v0)):
            # The shortest blend b with |cruise - near| <= acceleration * b solves a quadratic.
            excess = p1 - p0 - near * t
            half = (acceleration * t - np.sign(excess) * (near - far) / 2) / (2 * acceleration)
            square = half**2 - np.abs(excess) / acceleration
            possible = (square >= 0) & (half > 0)
            blend = np.maximum(blend, np.where(possible, half - np.sqrt(np.abs(square)), t))
        blend = np.minimum(blend.max(axis=1, keepdims=True), t / 2)
        return blend, (p1 - p0 - blend * (v0 + v1) / 2) / (t - blend)

    blend, cruise = blend_and_cruise(limits.acceleration)
    too_fast = (np.abs(cruise) > VELOCITY_MARGIN * limits.velocity).any(axis=1)
    if too_fast.any():
        hard_blend, hard_cruise = blend_and_cruise(0.99 * ACCELERATION_MARGIN * limits.acceleration)
        blend[too_fast], cruise[too_fast] = hard_blend[too_fast], hard_cruise[too_fast]

    pieces = np.zeros((len(durations), 3, ORDER, p0.shape[1]))
    pieces[:, 0, :3] = np.stack([p0, v0, (cruise - v0) / (2 * blend)], axis=1)
    pieces[:, 1, :2] = np.stack([p0 + blend * (v0 + cruise) / 2, cruise], axis=1)
    last_start = p1 - blend * (cruise + v1) / 2
    pieces[:, 2, :3] = np.stack([last_start, cruise, (v1 - cruise) / (2 * blend)], axis=1)
    return np.hstack([blend, t - 2 * blend, blend]), pieces
