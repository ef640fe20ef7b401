"""Trajectories as clients send them, and measures of how a joint followed."""

import numpy as np


def smooth_step(time, duration):
    """Position, velocity and acceleration of the quintic from 0 to 1."""
    u = np.clip(np.asarray(time) / duration, 0.0, 1.0)
    return (
        10 * u**3 - 15 * u**4 + 6 * u**5,
        30 * u**2 * (1 - u) ** 2 / duration,
        60 * u * (1 - u) * (1 - 2 * u) / duration**2,
    )


def quintic(start, end, duration=2.5, spacing=0.1):
    """Points as MoveIt gives them: the first at time 0, each with all three quantities."""
    start, travel = np.asarray(start, float), np.subtract(end, start)
    points = []
    for time in np.linspace(0.0, duration, round(duration / spacing) + 1):
        position, velocity, acceleration = smooth_step(time, duration)
        rows = (start + travel * position, travel * velocity, travel * acceleration)
        points.append((float(time), *(row.tolist() for row in rows)))
    return points


def trapezoid(start, end, velocity, acceleration, spacing=0.1):
    """One joint's time-optimal move, sampled as MoveIt samples its own."""
    distance, sign = abs(end - start), np.sign(end - start)
    ramp = velocity / acceleration
    duration = distance / velocity + ramp
    points = []
    for time in [*np.arange(0.0, duration - 1e-9, spacing), duration]:
        left = duration - time
        if time < ramp:
            state = (acceleration * time**2 / 2, acceleration * time, acceleration)
        elif left < ramp:
            state = (distance - acceleration * left**2 / 2, acceleration * left, -acceleration)
        else:
            state = (velocity * (time - ramp / 2), velocity, 0.0)
        points.append(
            (float(time), [start + sign * state[0]], [sign * state[1]], [sign * state[2]])
        )
    return points


def tracking(time, position, start, end, duration=2.5):
    """When the true path began, and its worst error from the quintic as a share of the move."""
    share = (position - start) / (end - start)
    halfway = np.interp(0.5, np.maximum.accumulate(share), time)
    candidates = halfway - duration / 2 + np.linspace(-0.02, 0.02, 201)
    errors = np.array([share - smooth_step(time - began, duration)[0] for began in candidates])
    best = int(np.argmin((errors**2).sum(axis=1)))
    return float(candidates[best]), float(np.abs(errors[best]).max())
