"""The shipped example, driven as joint_state_topic_hardware_interface would by its own URDF."""

import math
from xml.etree import ElementTree

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.ros_domain import Domain
from support.urdf import check_urdf

from servobus.resources import share_folder

EXAMPLE = share_folder() / "config" / "ros2_control" / "table.yaml"


def test_the_topics_that_the_description_names_move_the_table(tmp_path):
    with Domain(tmp_path) as domain:
        up = domain.start("servobus", "up", EXAMPLE, "--sim", "--activate")
        up.wait_for_output("ready", 90.0)
        client = domain.client()
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        description = client.next(String, "robot_description", quality=latched).data
        check_urdf(description)
        system = ElementTree.fromstring(description).find("ros2_control")
        settings = {each.get("name"): each.text for each in system.iter("param")}
        joints = [each.get("name") for each in system.iter("joint")]
        commands = settings["joint_commands_topic"]

        # It sends NaN until one of its controllers is active.
        unset = JointState(name=joints, position=[math.nan] * 2)
        client.repeat(commands, unset, lambda: "table_stream: " in up.output)
        target = JointState(name=joints, position=[0.05, -0.03])
        states = client.listen(JointState, settings["joint_states_topic"], qos_profile_sensor_data)
        with states as seen:
            client.until(lambda: seen)
            assert list(seen[0].position) == pytest.approx([0.0, 0.0], abs=1e-4)
            there = pytest.approx(list(target.position), abs=1e-4)
            client.repeat(commands, target, lambda: list(seen[-1].position) == there)
        services = [name for name, _ in client.node.get_service_names_and_types()]
        assert "/servobus_controller_manager/list_controllers" in services
        assert not [name for name in services if name.startswith("/controller_manager/")]
