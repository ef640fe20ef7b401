"""Homing by ZRET (§3.2.12).

The methods are numbered as the CiA 402 methods that move the same way and end on the index pulse.
The negative of a number ends on the EXT1 input instead.
"""

from dataclasses import dataclass

from servobus.buses.mechatrolink.station import Station
from servobus.buses.mechatrolink.words import LatchSignal, ZretMode
from servobus.core.tasks import Task
from servobus.drives.hiwin import parameters
from servobus.drives.hiwin.scales import motor_speed
from servobus.machine.model import Joint

_MOVES = {
    10: ZretMode.of(TYPE=1, HOME_DIR=0),
    14: ZretMode.of(TYPE=1, HOME_DIR=1),
    33: ZretMode.of(TYPE=0, HOME_DIR=1),
    34: ZretMode.of(TYPE=0, HOME_DIR=0),
}
METHODS = (*_MOVES, *(-method for method in _MOVES))
CHOICES = (
    "10 or 14 (forward or in reverse across the DEC switch, then to the index pulse), "
    "34 or 33 (forward or in reverse to the index pulse), "
    "or the negative of one of these to end on the EXT1 input"
)


@dataclass(frozen=True, slots=True)
class Plan:
    """Speeds are in joint units."""

    mode: ZretMode
    latch: LatchSignal
    search: float
    creep: float
    acceleration: float


def plan_for(joint: Joint) -> Plan | None:
    homing, limits = joint.homing, joint.limits
    if homing.method is None or homing.method not in METHODS:
        return None
    search = homing.search_velocity or limits.velocity / 10
    return Plan(
        _MOVES[abs(homing.method)],
        LatchSignal.Z_PHASE if homing.method > 0 else LatchSignal.EXT1,
        search,
        homing.creep_velocity or search / 5,
        homing.acceleration or limits.acceleration,
    )


def set_speeds(station: Station, joint: Joint, plan: Plan) -> Task[None]:
    # §7.1.5 gives these in thousandths, but with ranges that only fit whole rpm or mm/s. What the
    # drive holds shows which it is; a wrong guess here can only make homing slower.
    present = max(
        (yield from parameters.read(station, parameters.APPROACH_SPEED)),
        (yield from parameters.read(station, parameters.CREEP_SPEED)),
    )
    unit = 1000 if present >= 1000 else 1
    approach = plan.creep if plan.mode.TYPE else plan.search  # type 0 searches at this speed
    for parameter, velocity in (
        (parameters.APPROACH_SPEED, approach),
        (parameters.CREEP_SPEED, plan.creep),
    ):
        whole = max(int(motor_speed(joint, velocity) + 1e-6), 1)
        yield from parameters.write(station, parameter, whole * unit)
