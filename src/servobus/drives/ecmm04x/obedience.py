"""Whether the pulse generator follows the velocity that it is given.

§1-4 lists speed override for continuous feed, but §4-3-6 never shows 0x60FF changing under way.
"""

_PATIENCE = 0.05
_PULSES = 8  # more than dithering around a held position adds up to


class Obedience:
    """A chip that obeys is either at the commanded speed or changing speed."""

    def __init__(self) -> None:
        self._speed: int | None = None
        self._gap = 0
        self._since = self._latest = 0.0
        self._missed = 0.0

    def forget(self) -> None:
        self._speed = None

    def is_ignored(self, now: float, command: int, speed: int) -> bool:
        """Give it a sample now and then, in signed pulses a second."""
        gap = command - speed
        if speed == self._speed and gap * self._gap > 0:
            self._missed += min(abs(gap), abs(self._gap)) * (now - self._latest)
        else:
            self._since, self._missed = now, 0.0
        self._speed, self._gap, self._latest = speed, gap, now
        return now - self._since >= _PATIENCE and self._missed >= _PULSES
