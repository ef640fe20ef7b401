"""A user's node. It spins only while a test waits, so there are no threads."""

import os
import time
from collections import deque
from unittest import mock

import numpy as np
import rclpy
from control_msgs.action import FollowJointTrajectory
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support.ros_domain import PATIENCE, wait_for
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from servobus.ros.ending import end_node


def span(seconds):
    return Duration(nanoseconds=round(seconds * 1e9)).to_msg()


def trajectory(joints, points):
    """From points as `support.paths` gives them: time, positions, and perhaps more."""
    fields = ("positions", "velocities", "accelerations", "effort")
    return JointTrajectory(
        joint_names=list(joints),
        points=[
            JointTrajectoryPoint(
                time_from_start=span(at),
                **{name: list(map(float, row)) for name, row in zip(fields, rows, strict=False)},
            )
            for at, *rows in points
        ],
    )


class SentGoal:
    def __init__(self, client, action, goal):
        self._client = client
        self.feedback = []
        sent = action.send_goal_async(goal, lambda message: self.feedback.append(message.feedback))
        self.handle = client.finish(sent, "the answer to a goal")
        self.accepted = self.handle.accepted
        self._result = self.handle.get_result_async() if self.accepted else None

    @property
    def done(self):
        return self._result.done()

    def finish(self, timeout=PATIENCE):
        """The goal's status and its result."""
        assert self.accepted, "the goal was rejected"
        response = self._client.finish(self._result, "a goal's result", timeout)
        return response.status, response.result

    def cancel(self):
        return self._client.finish(self.handle.cancel_goal_async(), "the answer to a cancel")


class Client:
    def __init__(self, domain, namespace=""):
        self._domain = domain
        self._context = rclpy.Context()
        with mock.patch.dict(os.environ, domain.environment):
            self._context.init([], domain_id=domain.id)
            self.node = rclpy.create_node(
                "test_client",
                context=self._context,
                namespace=namespace,
                enable_rosout=False,
                start_parameter_services=False,
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._services, self._actions, self._publishers = {}, {}, {}

    def close(self):
        self._executor.shutdown()
        end_node(self.node)
        self._context.try_shutdown()

    def until(self, condition, what="a condition", timeout=PATIENCE):
        """Spin until the condition has a true value, and give that."""

        def story():
            return "\n".join([what, *(process.output for process in self._domain.processes)])

        return wait_for(condition, story, timeout, lambda: self._executor.spin_once(0.01))

    def finish(self, future, what="an answer", timeout=PATIENCE):
        self.until(future.done, what, timeout)
        return future.result()

    def call_async(self, kind, name, /, **fields):
        if name not in self._services:
            self._services[name] = self.node.create_client(kind, name)
        self.until(self._services[name].service_is_ready, f"the service {name}")
        return self._services[name].call_async(kind.Request(**fields))

    def call(self, kind, name, /, **fields):
        return self.finish(self.call_async(kind, name, **fields), f"the answer of {name}")

    def trigger(self, name):
        return self.call(Trigger, name)

    def state(self, node):
        return self.call(GetState, f"{node}/get_state").current_state.label

    def transit(self, node, label):
        """Whether the transition succeeded."""
        transition = Transition(label=label)
        return self.call(ChangeState, f"{node}/change_state", transition=transition).success

    def bring_up(self, bus):
        for label in ("configure", "activate"):
            assert self.transit(bus, label), self.trigger(f"{bus}/_last_error").message

    def action(self, kind, name):
        if name not in self._actions:
            self._actions[name] = ActionClient(
                self.node, kind, name, goal_service_qos_profile=QoSProfile(depth=100)
            )
        self.until(self._actions[name].server_is_ready, f"the action {name}")
        return self._actions[name]

    def send(self, kind, name, /, **fields):
        return SentGoal(self, self.action(kind, name), kind.Goal(**fields))

    def follow(self, controller, joints, points, **fields):
        name = f"{controller}/follow_joint_trajectory"
        return self.send(
            FollowJointTrajectory, name, trajectory=trajectory(joints, points), **fields
        )

    def publisher(self, kind, topic, quality=10):
        """One that somebody hears."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, quality)
        self.until(self._publishers[topic].get_subscription_count, f"a subscriber of {topic}")
        return self._publishers[topic]

    def repeat(self, topic, message, condition, period=0.02):
        """Publish again and again, until the condition holds."""
        publisher = self.publisher(type(message), topic)
        timer = self.node.create_timer(period, lambda: publisher.publish(message))
        try:
            return self.until(condition, f"the effect of {topic}")
        finally:
            self.node.destroy_timer(timer)

    def listen(self, kind, topic, quality=10):
        """A context manager that gives the messages as they come."""
        return _Listening(self, kind, topic, quality)

    def next(self, kind, topic, condition=lambda message: True, quality=10):
        """The first message from now on that meets the condition."""
        with self.listen(kind, topic, quality) as messages:

            def found():
                while messages:
                    if condition(message := messages.popleft()):
                        return message

            return self.until(found, f"a message on {topic}")

    def positions(self, joints):
        seen = {}
        with self.listen(JointState, "joint_states") as states:

            def all_seen():
                for state in states:
                    seen.update(zip(state.name, state.position, strict=True))
                return all(joint in seen for joint in joints)

            self.until(all_seen, "joint states")
        return np.array([seen[joint] for joint in joints])

    def diagnosis(self, name, condition=lambda status: True):
        """The next status of this name on `diagnostics` that meets the condition."""

        def among(message):
            return [s for s in message.status if s.name == name and condition(s)]

        return among(self.next(DiagnosticArray, "diagnostics", among))[0]

    def pass_time(self, seconds):
        """Only for showing that something does not happen."""
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end)


class _Listening:
    def __init__(self, client, kind, topic, quality):
        self._node = client.node
        self._messages = deque()
        self._subscription = self._node.create_subscription(
            kind, topic, lambda message: self._messages.append(message), quality
        )

    def __enter__(self):
        return self._messages

    def __exit__(self, *_):
        self._node.destroy_subscription(self._subscription)
