"""How a node's process starts."""

import subprocess
import sys

from support.ros_domain import Domain

HANG = """
import ctypes
from servobus.ros import process

def stuck_in_dds(loop):
    ctypes.PyDLL(None).pause()  # with the GIL held

process.START_TIMEOUT = 1.0
process.run(stuck_in_dds)
"""


def run(tmp_path, script):
    with Domain(tmp_path) as domain:
        command = [sys.executable, "-c", script]
        return subprocess.run(command, env=domain.environment, capture_output=True, text=True)


def test_a_start_that_hangs_ends_and_says_where(tmp_path):
    result = run(tmp_path, HANG)
    assert result.returncode == 1
    assert "Timeout" in result.stderr
    assert "servobus/ros/process.py" in result.stderr
