"""The profile generator: trapezoid and sin² ramps, exact for any step size."""

from collections import deque
from math import copysign, cos, pi, sin, sqrt


class Profile:
    """A demand position and velocity, in any one unit of length."""

    __slots__ = ("_elapsed", "_end", "_origin", "position", "ramps", "smooth", "velocity")

    def __init__(self) -> None:
        self.ramps: deque[tuple[float, float, float]] = deque()
        """What is left to do, as (duration, first velocity, last velocity)."""
        self.smooth = False
        self.reset(0.0)

    def reset(self, position: float, velocity: float = 0.0) -> None:
        self.position = self._origin = position
        self.velocity = velocity
        self._elapsed = 0.0
        self._end: float | None = None
        self.ramps.clear()

    def run_at(self, velocity: float, rise: float, fall: float, smooth: bool = False) -> None:
        """Ramp to a velocity and keep it. `rise` and `fall` are mean accelerations."""
        self.reset(self.position, self.velocity)
        self.smooth = smooth
        start = self.velocity
        if start * velocity < 0:
            self._ramp(start, 0.0, fall)
            start = 0.0
        self._ramp(start, velocity, rise if abs(velocity) > abs(start) else fall)

    def move_to(
        self,
        target: float,
        speed: float,
        rise: float,
        fall: float,
        smooth: bool = False,
        end_speed: float = 0.0,
    ) -> None:
        """Plan from the present state. A target that is too near is overshot and returned to."""
        self.reset(self.position, self.velocity)
        self.smooth = smooth
        self._end = target
        start, distance = self.velocity, target - self.position
        if start * distance < 0 or start**2 - end_speed**2 > 2 * fall * abs(distance) * (1 + 1e-9):
            self._ramp(start, 0.0, fall)
            distance -= start * abs(start) / (2 * fall)
            start = end_speed = 0.0
        sign, start, distance = copysign(1.0, distance), abs(start), abs(distance)
        end_speed = min(end_speed, speed, sqrt(start**2 + 2 * rise * distance))
        reachable = 2 * rise * fall * distance + fall * start**2 + rise * end_speed**2
        peak = min(speed, sqrt(reachable / (rise + fall)))
        first = rise if peak > start else fall
        cruise = distance - abs(peak**2 - start**2) / (2 * first)
        cruise -= (peak**2 - end_speed**2) / (2 * fall)
        self._ramp(sign * start, sign * peak, first)
        if cruise > 0 and peak > 0:
            self.ramps.append((cruise / peak, sign * peak, sign * peak))
        self._ramp(sign * peak, sign * end_speed, fall)

    def step(self, dt: float) -> None:
        ramps = self.ramps
        if not ramps:
            self.position += self.velocity * dt
            return
        t = self._elapsed + dt
        duration, first, last = ramps[0]
        while t >= duration:
            t -= duration
            self._origin += (first + last) * duration / 2
            ramps.popleft()
            if not ramps:
                self.position = (self._origin if self._end is None else self._end) + last * t
                self.velocity = last
                return
            duration, first, last = ramps[0]
        self._elapsed = t
        if self.smooth:
            phase = pi * t / duration
            self.velocity = first + (last - first) * (1 - cos(phase)) / 2
            gained = (last - first) * (t - duration / pi * sin(phase)) / 2
            self.position = self._origin + first * t + gained
        else:
            self.velocity = first + (last - first) * t / duration
            self.position = self._origin + (first + self.velocity) * t / 2

    def _ramp(self, first: float, last: float, rate: float) -> None:
        if first != last:
            self.ramps.append((abs(last - first) / rate, first, last))
