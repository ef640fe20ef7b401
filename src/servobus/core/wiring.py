"""Where an axis's cyclic values lie in its master's process image.

The cycle gathers and scatters all axes at once by these descriptions, so a profile has no code
that runs for each set-point. It changes the wiring instead, when it changes the drive's mode.
"""

from dataclasses import dataclass


def wrapped(counts: int) -> int:
    """As a signed 32-bit register holds it. Of a difference, that is the shorter way round."""
    return (counts + 2**31) % 2**32 - 2**31


@dataclass(frozen=True, slots=True)
class Slot:
    """A signed little-endian integer in the image."""

    offset: int
    size: int
    scale: float = 1.0
    """The drive's units per joint unit; negative for an inverted joint."""

    def __post_init__(self) -> None:
        if self.offset < 0 or self.size not in (1, 2, 4) or self.scale == 0:
            raise ValueError(f"not a usable slot: {self}")


@dataclass(frozen=True, slots=True)
class Feedback:
    """What the cycle reads from `Master.inputs`."""

    position: Slot
    """32 bits that may wrap. The cycle unwraps them and adds the joint's offset."""
    velocity: Slot | None = None
    """None where the drive's figure is missing or no measurement: position is differentiated."""
    effort: Slot | None = None
    status: tuple[int, ...] = ()
    """Offsets of the bytes that `Drive.status` depends on. It is called when one changes."""
    origin: int = 0
    """The count that stands for position 0, where the host and not the drive keeps the home."""
    chatter: tuple[tuple[int, int], ...] = ()
    """Offsets among `status`, each with a mask of bits that often change and do not count."""


@dataclass(frozen=True, slots=True)
class Targets:
    """What the cycle writes to `Master.outputs` in every step. None leaves the image alone.

    All three values are valid at all times, in every mode and while disabled: one that is not
    being commanded follows the measured state (position) or is zero at rest.
    """

    position: Slot | None = None
    velocity: Slot | None = None
    """The target in velocity mode and under our position loop; else the feed-forward."""
    effort: Slot | None = None
