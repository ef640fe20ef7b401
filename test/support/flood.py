"""A client gone wrong: `python -m support.flood goals|commands [unpaced]` sends to a line.

It runs in the ROS domain of its environment, which is the test's own, until it is interrupted.
SIGUSR1 ends the flood alone, so that the answers to it still find their client.
"""

import math
import signal
import sys
import time
from contextlib import suppress

import rclpy
from builtin_interfaces.msg import Duration
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import JointState
from servobus_ros.action import MoveTo, RunTargets
from servobus_ros.srv import SetTargets
from std_msgs.msg import Float64MultiArray

# A second, to each name. Without a pause it takes a core, which is for a benchmark.
RATE, BURST = 1000, 20
BELT = {"values": [2.0], "duration": Duration(sec=60)}
ARM = {"joints": ["a", "b"], "positions": [math.nan] * 2}  # refused, so that its goal runs on


def goals(node):
    belt, arm = (
        ActionClient(node, RunTargets, "belt/run"),
        ActionClient(node, MoveTo, "arm/move_to"),
    )
    belt.wait_for_server()
    arm.wait_for_server()
    return [
        lambda: belt.send_goal_async(RunTargets.Goal(**BELT)),
        lambda: arm.send_goal_async(MoveTo.Goal(**ARM)),
    ]


def commands(node):
    belt = node.create_publisher(Float64MultiArray, "belt/commands", 10)
    arm = node.create_publisher(JointState, "arm/joint_commands", 10)
    service = node.create_client(SetTargets, "belt/set")
    service.wait_for_service()
    speed, request = Float64MultiArray(data=BELT["values"]), SetTargets.Request(**BELT)
    pose = JointState(name=ARM["joints"], position=ARM["positions"])
    return [
        lambda: belt.publish(speed),
        lambda: arm.publish(pose),
        lambda: service.remove_pending_request(service.call_async(request)),
    ]


def main():
    rclpy.init()
    senders = {"goals": goals, "commands": commands}[sys.argv[1]](rclpy.create_node("flood"))
    signal.signal(signal.SIGUSR1, lambda *_: senders.clear())
    began = time.monotonic()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        for count in range(sys.maxsize):
            for send in senders:
                send()
            if count % BURST == 0 and not (senders and "unpaced" in sys.argv):
                time.sleep(min(max(began + count / RATE - time.monotonic(), 0.0), BURST / RATE))
            if count == RATE:
                print("flooding", flush=True)


if __name__ == "__main__":
    main()
