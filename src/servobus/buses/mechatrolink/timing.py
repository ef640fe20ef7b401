"""The cycles that stations accept (§2.2, and ID 16h to 1Ah of §3.1.2)."""

import math
from dataclasses import dataclass

_QUANTUM = 250  # µs
_TRANSMISSION_CYCLES = (250, 500, 750, *range(1000, 4001, 500))
_LONGEST = 32_000
_TOLERANCE = 2e-4  # so that a rate such as 333.3 can be typed


@dataclass(frozen=True, slots=True)
class Cycles:
    """In seconds."""

    transmission: float
    communication: float

    @property
    def com_tim(self) -> int:
        return round(self.communication / self.transmission)


def cycles_for(rate: float) -> Cycles | None:
    """The cycles that give this rate, with the slowest wire that will do. None if none do."""
    exact = 1e6 / rate
    cycle = _nearest(round(min(exact, _LONGEST) / _QUANTUM))
    if not math.isclose(cycle, exact, rel_tol=_TOLERANCE):
        return None
    transmission = max(each for each in _TRANSMISSION_CYCLES if cycle % each == 0)
    return Cycles(transmission / 1e6, cycle / 1e6)


def rates_around(rate: float) -> list[float]:
    """The rates that fit, next below and next above this one where there are any."""
    steps = min(1e6 / rate, _LONGEST) / _QUANTUM
    return sorted({1e6 / _nearest(math.ceil(steps)), 1e6 / _nearest(math.floor(steps))})


def _nearest(steps: int) -> int:
    return max(steps, 1) * _QUANTUM
