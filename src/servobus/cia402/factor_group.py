"""What a scan can learn of a drive's scale from the standard's factors."""

from collections.abc import Callable

from servobus.cia402 import objects
from servobus.core.parameters import Parameter
from servobus.core.tasks import Task


def counts_per_rev(number: Callable[[Parameter], Task[int]]) -> Task[int | None]:
    """Position units a motor turn, if a whole number. `number` gives 0 for a missing object."""
    feed = yield from number(objects.FEED)
    shaft = yield from number(objects.FEED_SHAFT_REVOLUTIONS)
    motor_turns = (yield from number(objects.GEAR_MOTOR_REVOLUTIONS)) or 1
    shaft_turns = (yield from number(objects.GEAR_SHAFT_REVOLUTIONS)) or 1
    if not feed or not shaft:
        return None
    counts, remainder = divmod(feed * shaft_turns, shaft * motor_turns)
    return None if remainder else counts
