"""What becomes of a controller when a bus that it does not use fails."""

import pytest
from support.machines import joint, machine_of
from support.rig import Rig
from support.rules import assert_smooth, reach_speed

from servobus.errors import Refused

GONE = "the cycle process of can has ended"


@pytest.fixture(params=[False, True], ids=["direct", "relayed"])
def rig(request):
    joints = {"a": joint("faulhaber-can"), "fan": joint("hiwin", type="continuous")}
    controllers = {name: {"type": "velocity", "joints": [name]} for name in joints}
    return Rig(machine_of(joints, controllers), relayed=request.param).activate()


def test_a_failed_process_halts_it(rig):
    goal = rig.controller("fan").run([], [2.0], 10.0)
    reach_speed(rig, "fan", 1.9)
    struck, rig.lane("a").trouble = rig.now, lambda: GONE
    assert rig.finish(goal, 0.05).message == GONE
    rig.run(0.2)
    assert abs(rig.truth("fan").velocity) < 0.01
    assert_smooth(rig, "fan", struck)
    with pytest.raises(Refused, match=GONE):
        rig.controller("fan").run([], [2.0], 1.0)


def test_a_cut_cable_leaves_it_alone(rig):
    goal = rig.controller("fan").run([], [2.0], 1.0)
    rig.lane("a").sim.cut_wire()
    assert rig.finish(goal).succeeded
    assert rig.buses["can"].report.lost
