"""An active machine in a namespace. It ends by the manager's `shutdown`."""

import unittest

import launch_testing
from launch_testing.asserts import assertExitCodes
from support.ros_launch import START, launch_cell


def generate_test_description():
    return launch_cell(activate="true", namespace="left")


class TestRunning(unittest.TestCase):
    def test_the_machine_comes_up_active_in_its_namespace_and_shuts_down(self, cell, proc_output):
        proc_output.assertWaitFor("ready: cell is active", timeout=START, stream="stdout")
        cell.move_arm()
        assert {space for _, space in cell.client.node.get_node_names_and_namespaces()} == {"/left"}
        cell.do("shutdown")


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_exit_codes(self, proc_info, resources):
        with resources:
            assertExitCodes(proc_info)
