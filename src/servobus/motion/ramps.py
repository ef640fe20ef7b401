"""Acceleration-limited steps in closed form, so that a stop has no solver that could fail."""

import numpy as np

from servobus.motion.limits import Floats


def braking_speed(distance: Floats, acceleration: Floats, reaction: Floats | float) -> Floats:
    """The highest speed that stops within `distance` if braking starts after `reaction`."""
    lead = acceleration * reaction
    speed: Floats = np.sqrt(lead**2 + 2 * acceleration * np.maximum(distance, 0.0)) - lead
    return speed


def approach_velocity(distance: Floats, acceleration: Floats, period: float) -> Floats:
    """Towards a point at this signed distance, so as to come to rest on it in steps of `period`."""
    # Softer and earlier than in continuous time, or the discrete steps would overshoot.
    return np.copysign(braking_speed(np.abs(distance), 0.9 * acceleration, 3 * period), distance)


def ramp(state: Floats, wanted: Floats | float, acceleration: Floats, period: float) -> Floats:
    """The position, velocity and acceleration one period on, making for a wanted velocity."""
    position, velocity = state[0], state[1]
    most = acceleration * period
    reached = np.minimum(np.maximum(wanted, velocity - most), velocity + most)
    travel = (velocity + reached) * (period / 2)
    return np.array([position + travel, reached, (reached - velocity) / period])
