"""The bundled cell as a ROS client sees it, however it was started."""

import time

import numpy as np
import pytest
import yaml
from action_msgs.msg import GoalStatus
from servobus_ros.action import RunTargets
from support.paths import quintic
from support.ros_client import span
from support.ros_domain import PRIORITY

from servobus.resources import share_folder

BUS_OF = {
    "pitch": "can_bus",
    "x": "gantry_bus",
    "y": "gantry_bus",
    "yaw": "head_bus",
    "z": "head_bus",
    "conveyor": "can_bus",
}
BUSES = sorted(set(BUS_OF.values()))
ARM = ["pitch", "x", "y", "yaw", "z"]
_POSES = np.array([[-0.2, 0.05, -0.04, 0.6, -0.03], [0.2, -0.05, 0.04, 0.2, 0.01]])


def write_cell(domain):
    """Slower and more patient than the bundled one, since tests share their cores."""
    data = yaml.safe_load((share_folder() / "config" / "cell.yaml").read_text())
    data["urdf"] = str(share_folder() / "urdf" / "cell.urdf.xacro")
    for bus in data["buses"].values():
        bus.update(rate=125, publish_rate=25, watchdog=0.5, priority=PRIORITY)
    return domain.write_machine(data)


class Cell:
    def __init__(self, domain, file, namespace=""):
        self.domain = domain
        self.file = file
        self.client = domain.client(namespace)

    def ask(self, request):
        return self.client.trigger(f"lifecycle_manager/{request}")

    def do(self, request):
        answer = self.ask(request)
        assert answer.success, answer.message
        assert answer.message

    def states(self):
        return {self.client.state(bus) for bus in BUSES}

    def inject(self, joint, fault, *options):
        result = self.domain.servobus("inject", self.file, joint, fault, *options)
        assert result.returncode == 0, result.stderr

    def positions(self, joints=ARM):
        return self.client.positions(joints)

    def far_pose(self):
        """Where the arm is, and a pose that is some way off for each joint."""
        here = self.positions()
        return here, _POSES[int(here[0] < 0)]

    def send_arm(self, duration=1.0):
        here, there = self.far_pose()
        return self.client.follow("arm_controller", ARM, quintic(here, there, duration)), there

    def move_arm(self):
        goal, there = self.send_arm()
        status, result = goal.finish()
        assert status == GoalStatus.STATUS_SUCCEEDED, result.error_string
        return there

    def send_conveyor(self, seconds):
        name = "conveyor_controller/run"
        return self.client.send(RunTargets, name, values=[1.0], duration=span(seconds))

    def wait_for_motion(self, joint):
        (start,) = self.positions([joint])
        self.client.until(lambda: abs(self.positions([joint])[0] - start) > 2e-3, "motion")

    def truth(self, field, joints=BUS_OF):
        """The simulators' latest value of `position`, `velocity` or `powered`, for each joint."""
        since = time.time()
        rows = [self.domain.truth_until_now(BUS_OF[joint], joint, since) for joint in joints]
        return [getattr(row, field)[-1] for row in rows]

    def wait_for_rest(self, joints=BUS_OF):
        resting = pytest.approx([0.0] * len(joints), abs=0.005)
        self.client.until(lambda: self.truth("velocity", joints) == resting, "rest")
