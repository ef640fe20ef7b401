import pytest
from support.machines import single

from servobus.errors import BadInput, Refused
from servobus.ros.manager.strictness import Choice, Strictness, choose

MACHINE = single("hiwin")
LENIENT = [Strictness.UNSET, Strictness.BEST_EFFORT, Strictness.AUTO]


def test_a_strict_request_is_passed_on_whole_to_be_refused_whole():
    choice = choose(MACHINE, ["arm"], ["j_effort", "other"], [], Strictness.STRICT)
    assert choice == Choice(["j_effort", "other"], [], [])


@pytest.mark.parametrize("strictness", LENIENT)
def test_best_effort_leaves_out_what_cannot_be_done(strictness):
    choice = choose(MACHINE, ["arm"], ["other", "j_effort", "j_velocity"], ["arm"], strictness)
    assert (choice.activate, choice.deactivate) == (["j_effort"], ["arm"])
    assert choice.skipped == [
        "there is no controller 'other'",
        "j_velocity and j_effort share a joint",
    ]


@pytest.mark.parametrize(
    ("activate", "deactivate"), [(["other"], ["arm"]), (["j_effort"], []), ([], ["other"])]
)
def test_best_effort_changes_nothing_if_a_whole_list_fails(activate, deactivate):
    with pytest.raises(Refused):
        choose(MACHINE, ["arm"], activate, deactivate, Strictness.BEST_EFFORT)


def test_force_auto_deactivates_what_is_in_the_way():
    choice = choose(MACHINE, ["arm"], ["j_effort"], [], Strictness.FORCE_AUTO)
    assert choice == Choice(["j_effort"], ["arm"], [])


@pytest.mark.parametrize("strictness", [-1, 5])
def test_an_unknown_strictness_is_refused(strictness):
    with pytest.raises(BadInput, match="strictness"):
        choose(MACHINE, [], ["arm"], [], strictness)
