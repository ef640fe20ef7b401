"""Bring-up, each transition, goals and a fault. It ends as by Ctrl-C."""

import unittest

import launch_testing
import pytest
from action_msgs.msg import GoalStatus
from launch_testing.asserts import assertExitCodes
from support.paths import quintic
from support.ros_cell import ARM
from support.ros_launch import START, launch_cell


def generate_test_description():
    return launch_cell()


class TestRunning(unittest.TestCase):
    def setUp(self, proc_output):
        proc_output.assertWaitFor("ready: cell is configured", timeout=START, stream="stdout")

    def test_bring_up_enables_nothing(self, cell):
        # unittest runs this one first, by its name.
        assert cell.states() == {"inactive"}
        assert not cell.send_conveyor(0.1).accepted

    def test_each_transition(self, cell):
        for request, state in (
            ("activate", "active"),
            ("deactivate", "inactive"),
            ("cleanup", "unconfigured"),
            ("configure", "inactive"),
        ):
            cell.do(request)
            assert cell.states() == {state}

    def test_goals_on_each_bus_and_on_all(self, cell):
        cell.do("activate")
        for joint in ("x", "yaw", "pitch"):
            here = cell.positions([joint])
            goal = cell.client.follow("arm_controller", [joint], quintic(here, here + 0.1, 1.0))
            assert goal.finish()[0] == GoalStatus.STATUS_SUCCEEDED
            assert cell.positions([joint]) == pytest.approx(here + 0.1, abs=0.01)
        there = cell.move_arm()
        assert cell.positions(ARM) == pytest.approx(there, abs=0.01)

    def test_fault_and_recovery(self, cell):
        cell.do("activate")
        goal, _ = cell.send_arm(30.0)
        cell.inject("pitch", "fault")
        status, result = goal.finish()
        cell.inject("pitch", "fault", "--clear")
        assert status == GoalStatus.STATUS_ABORTED
        assert result.error_string.startswith("pitch: ")
        cell.do("reset_faults")
        cell.do("activate")
        cell.move_arm()


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info, resources):
        with resources:
            assertExitCodes(proc_info)
