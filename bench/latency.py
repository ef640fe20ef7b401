"""From publishing a velocity command with rclpy to its CAN frame, seen by a second client."""

import logging
import random
import socket
import time
from statistics import median

import can
from std_msgs.msg import Float64MultiArray

from bench.ros import private_domain
from bench.workload import machine_data

_RATE = 250
_COMMANDS = 60
_RPDOS = range(0x200, 0x580)
_STILL = 0.06  # seconds without a change, after which the next one is the command's
_PATIENCE = 5.0

logging.getLogger("can").setLevel(logging.ERROR)  # it warns of each message that TCP splits


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class _Wire:
    def __init__(self, listener):
        self._listener = listener
        self._seen = {}

    def change(self, timeout):
        """When the hub passed on the next RPDO that differs from the last of its kind."""
        end = time.monotonic() + timeout
        while time.monotonic() < end:
            frame = self._listener.recv(0.001)
            if frame and frame.arbitration_id in _RPDOS and not frame.arbitration_id & 0x80:
                before = self._seen.get(frame.arbitration_id)
                self._seen[frame.arbitration_id] = frame.data
                if frame.data != before:
                    return frame.timestamp
        return None


def command_latency():
    """The median in seconds, and the cycle's period."""
    data = machine_data("canopen", 6, _RATE)
    address = data["buses"]["bus"]["options"] = {"host": "127.0.0.1", "port": _free_port()}
    data["controllers"]["arm"]["type"] = "velocity"
    with private_domain() as domain:
        file = domain.write_machine(data)
        domain.start("servobus.sim.serve", file, "bus").wait_for_output("overrides")
        domain.start("servobus.ros.bus_main", "canopen", "--ros-args", "-p", f"machine:={file}")
        client = domain.client()
        client.bring_up("bus")
        publisher = client.publisher(Float64MultiArray, "arm/commands")
        with can.Bus("can0", "socketcand", ignore_config=True, **address) as listener:
            wire, delays = _Wire(listener), []
            wire.change(_PATIENCE)
            for number in range(_COMMANDS):
                while wire.change(_STILL):
                    pass
                time.sleep(random.uniform(0, 0.02))  # out of step with the node and the cycle
                command = Float64MultiArray(data=[0.2 * (-1) ** number] * 6)
                published = time.time()
                publisher.publish(command)
                seen = wire.change(_PATIENCE)
                if seen is None:
                    raise RuntimeError("a command did not reach the wire")
                if seen > published:  # else the joints had not come to rest
                    delays.append(seen - published)
                publisher.publish(Float64MultiArray(data=[0.0] * 6))
    return median(delays), 1 / _RATE
