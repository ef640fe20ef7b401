"""The loops that a servo drive closes round its mechanism, in counts, seconds and motor N·m."""

import math

from servobus.sim.mechanism import Mechanism

LONGEST_STEP = 0.001
_ROUNDED_STEP = LONGEST_STEP * 1.001


def split(dt: float) -> tuple[int, float]:
    """The count and length of equal steps, none above a millisecond, that fill `dt`."""
    count = math.ceil(dt / _ROUNDED_STEP)
    return count, dt / count if count else 0.0


class Servo:
    """Position P, round velocity PI, round a torque limit. Each method runs it for `dt` seconds.

    The integral has the form of a load observer. So it cannot wind up, and the speed follows its
    set-point with the first-order delay `lag` whatever the inertia is.
    """

    __slots__ = (
        "highest_torque", "holding_torque", "integral_time", "lag", "limited", "lowest_torque",
        "mechanism", "position_gain", "speed_limit",
    )  # fmt: skip

    def __init__(
        self, mechanism: Mechanism, lag: float = 0.0015, position_gain: float = 100.0
    ) -> None:
        self.mechanism = mechanism
        self.lag = lag
        self.position_gain = position_gain
        self.integral_time = 0.004
        self.speed_limit = math.inf
        """Bounds the output of the position loop."""
        self.highest_torque = 3.0 * mechanism.rated_torque
        self.lowest_torque = -self.highest_torque
        self.holding_torque = 0.0
        """The integral: what friction and load are found to take."""
        self.limited = False
        """Whether the last step was at the torque limit."""

    def limit_torque(self, torque: float) -> None:
        self.lowest_torque, self.highest_torque = -torque, torque

    def position(
        self, dt: float, target: float, speed_forward: float = 0.0, torque_forward: float = 0.0
    ) -> None:
        """`target` is the demand at the end of `dt`, in the mechanism's own counts."""
        if dt > _ROUNDED_STEP:
            count, step = split(dt)
            for left in range(count - 1, -1, -1):
                demand = target - speed_forward * step * left
                self.position(step, demand, speed_forward, torque_forward)
            return
        error = target - speed_forward * dt - self.mechanism.counts
        if speed_forward == 0.0 and -0.25 < error < 0.25:
            error = 0.0  # an encoder cannot see it, and so friction brings the axis to rest
        speed = speed_forward + self.position_gain * error
        if abs(speed) > self.speed_limit:
            speed = math.copysign(self.speed_limit, speed)
        self.velocity(dt, speed, torque_forward)

    def velocity(self, dt: float, target: float, torque_forward: float = 0.0) -> None:
        if dt > _ROUNDED_STEP:
            count, step = split(dt)
            for _ in range(count):
                self.velocity(step, target, torque_forward)
            return
        mechanism = self.mechanism
        before = mechanism.speed
        inertia = mechanism.inertia
        holding = self.holding_torque
        torque = inertia * (target - before) / (self.lag + 0.5 * dt) + holding + torque_forward
        if torque > self.highest_torque:
            torque, self.limited = self.highest_torque, True
        elif torque < self.lowest_torque:
            torque, self.limited = self.lowest_torque, True
        else:
            self.limited = False
        mechanism.step(dt, torque)
        unexplained = (torque - holding) * dt - inertia * (mechanism.speed - before)
        self.holding_torque = holding + unexplained / (self.integral_time + dt)
        if target == 0.0 and -0.01 < mechanism.speed < 0.01:
            mechanism.speed = 0.0  # the tail of an exponential would never end

    def torque(self, dt: float, target: float) -> None:
        mechanism = self.mechanism
        torque = min(max(target, self.lowest_torque), self.highest_torque)
        self.limited = torque != target
        count, step = split(dt)
        for _ in range(count):
            before = mechanism.speed
            mechanism.step(step, torque)
            # The observer runs on, so that a change of mode causes no bump.
            unexplained = (torque - self.holding_torque) * step
            unexplained -= mechanism.inertia * (mechanism.speed - before)
            self.holding_torque += unexplained / (self.integral_time + step)

    def coast(self, dt: float, damping: float = 0.0) -> None:
        """The power stage is off. `damping`, in 1/s, is a dynamic brake's shorted winding."""
        mechanism = self.mechanism
        self.holding_torque = 0.0
        self.limited = False
        count, step = split(dt)
        for _ in range(count):
            braking = mechanism.inertia * mechanism.speed * damping / (1.0 + damping * step)
            mechanism.step(step, -braking)
            if mechanism.speed == 0.0 and not mechanism.load:
                break
        mechanism.torque = 0.0
