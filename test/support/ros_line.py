"""A small machine under `servobus up`: an arm across two buses, and a velocity joint on each."""

import signal
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from action_msgs.msg import GoalStatus
from servobus_ros.action import MoveTo, RunTargets
from servobus_ros.srv import JointCommand
from std_srvs.srv import Trigger
from support.machines import joint, machine_data
from support.ros_client import Client, span
from support.ros_domain import PRIORITY

ARM = ["a", "b"]
BUS_OF = {"a": "can", "b": "ml", "belt": "can", "fan": "ml"}
SPINNING = ["belt", "fan"]
ARM_SPEED = BELT_SPEED = 2.0
RATE = 125
START = 90.0
STOPS = {"can/stop": JointCommand, "lifecycle_manager/stop": Trigger}


def line_data(priority=PRIORITY):
    """The arm's goal outlasts any test, since its joints have far to go."""
    far = {"position": [-1000.0, 1000.0]}
    joints = {
        "a": joint("faulhaber-can", limits=far),
        "b": joint("hiwin", limits=far),
        "belt": joint("smartris", type="continuous"),
        "fan": joint("hiwin", type="continuous", address=4),
    }
    controllers = {
        "arm": {"type": "trajectory", "joints": ARM},
        **{name: {"type": "velocity", "joints": [name]} for name in SPINNING},
    }
    return machine_data(
        joints, controllers, rate=RATE, publish_rate=25, watchdog=0.3, priority=priority
    )


class Line:
    """A context manager. `options` are those of `up`."""

    def __init__(self, domain, file, *options):
        self.domain = domain
        self.file = file
        self.up = self.client = None
        self.goals = ()
        self._options = options

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.client:
            self.client.close()

    def recover(self):
        """As the manual says: `up` if the machine has ended, then one reset and one activation."""
        self.goals = ()
        if not self.up or self.up.popen.poll() is not None:
            self.__exit__()  # a client goes on listing the services of a killed node for a while
            self.up = self.domain.start("servobus", "up", self.file, *self._options)
            self.client = Client(self.domain)
            self.up.wait_for_output("ready: ", START)
        for request in ("reset_faults", "activate"):
            answer = self.client.trigger(f"lifecycle_manager/{request}")
            assert answer.success, f"{answer.message}\n{self.up.output}"

    def processes(self):
        return [psutil.Process(self.up.popen.pid), *self.up.family()]

    def inject(self, joint, fault, *options):
        result = self.domain.servobus("inject", self.file, joint, fault, *options)
        assert result.returncode == 0, result.stderr

    def truth(self, joint, since):
        return self.domain.truth_until_now(BUS_OF[joint], joint, since)

    def speed_before(self, joint, moment):
        """Over 0.2 s, since a position set-point that comes late jolts the true velocity."""
        truth = self.truth(joint, moment - 1.0)
        start, end = np.interp([moment - 0.2, moment], truth.time, truth.position)
        return (end - start) / 0.2

    def positions(self):
        return self.client.positions(ARM)

    def send_arm(self):
        here, travel = self.positions(), 40 * ARM_SPEED
        points = [
            (0.3, here + 0.15 * ARM_SPEED, [ARM_SPEED] * 2),
            (40.0, here + travel - 0.15 * ARM_SPEED, [ARM_SPEED] * 2),
            (40.3, here + travel, [0.0] * 2),
        ]
        return self.client.follow("arm", ARM, points)

    def spin(self, speed, seconds):
        fields = {"values": [speed], "duration": span(seconds)}
        return [self.client.send(RunTargets, f"{name}/run", **fields) for name in SPINNING]

    def set_off(self):
        """Gives the arm's goal and the others, once all joints are at speed."""
        others = self.spin(BELT_SPEED, 100.0)
        arm = self.send_arm()
        assert all(goal.accepted for goal in (arm, *others)), self.up.output

        def at_speed():
            assert not any(goal.done for goal in (arm, *others)), self.up.output
            return arm.feedback and min(arm.feedback[-1].actual.velocities) > 0.9 * ARM_SPEED

        self.client.until(at_speed, "the arm's speed")
        self.goals = arm, *others
        self.client.pass_time(0.2)  # for `speed_before`
        return self.goals

    @contextmanager
    def flooded(self, *words):
        """By `support.flood`, with these arguments."""
        flooder = self.domain.start("support.flood", *words)
        try:
            flooder.wait_for_output("flooding")
            yield
            assert flooder.popen.poll() is None, flooder.output
        finally:
            flooder.popen.send_signal(signal.SIGUSR1)
            self.client.pass_time(1.2)  # in which the goals that still wait are answered
            flooder.close()

    def is_moving(self):
        if self.goals and self.up.popen.poll() is None:
            self.client.pass_time(0.05)
            return not any(goal.done for goal in self.goals)
        return False

    def nudge(self):
        """A short goal for each controller, which must truly move every joint."""
        began = time.time()
        others = self.spin(1.0, 0.2)
        there = (self.positions() - 0.2).tolist()
        arm = self.client.send(MoveTo, "arm/move_to", joints=ARM, positions=there)
        for goal in (arm, *others):
            status, result = goal.finish()
            assert status == GoalStatus.STATUS_SUCCEEDED, result.message
        for name in BUS_OF:
            position = self.truth(name, began).position
            assert abs(position[-1] - position[0]) == pytest.approx(0.2, abs=0.05), name
