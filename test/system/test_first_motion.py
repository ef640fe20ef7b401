"""docs/first-motion.md, tried word for word against `servobus sim` on each bus."""

import importlib.util
import math
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from support.first_motion import ROOT
from support.ros_domain import read_truth

JOINTS = {"canopen": "shaft", "ethercat": "shaft", "mechatrolink": "slide"}
# The first index pulse after the page's step of 0.01. They lie a quarter into each motor turn.
HOMES = {"canopen": math.tau / 50 / 4, "ethercat": math.tau / 50 / 4, "mechatrolink": 0.0125}
HAS_ROS = importlib.util.find_spec("servobus_ros") is not None
OWN_NETWORK = ["unshare", "-rn"]


def has_namespaces():
    tools = shutil.which("unshare") and shutil.which("ip")
    return tools and subprocess.run([*OWN_NETWORK, "true"], capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    """Side by side, since they mostly wait. The last step is the same on every bus."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(ROOT / "test"), os.environ.get("PYTHONPATH", "")])
    }
    started = {}
    for bus in JOINTS:
        if bus == "ethercat" and not has_namespaces():
            continue
        folder = tmp_path_factory.mktemp(bus)
        command = [sys.executable, "-m", "support.first_motion", bus, folder]
        command = [*OWN_NETWORK, *command] if bus == "ethercat" else command
        command += ["ros"] if bus == "canopen" and HAS_ROS else []
        with (folder / "transcript").open("w") as log:
            process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        started[bus] = process, folder
    yield started
    for process, _ in started.values():
        process.send_signal(signal.SIGINT)
        process.wait()


@pytest.mark.parametrize("bus", JOINTS)
def test_the_page_ends_with_a_homed_joint_that_has_moved(bus, users):
    if bus not in users:
        pytest.skip("EtherCAT's simulator needs `unshare -rn` and `ip`")
    process, folder = users[bus]
    status = process.wait()
    transcript = (folder / "transcript").read_text()
    assert status == 0, transcript
    shown = re.search(r"--home\n.*\njoint_1 +(\S+) \w+ +yes", transcript)
    assert shown, transcript
    assert float(shown[1]) == pytest.approx(-0.05, abs=0.004)

    truth = read_truth(next((folder / "truth").glob("*.csv")), JOINTS[bus])
    target = 0.05 if "$ servobus up" in transcript else -0.05
    assert truth.position[-1] == pytest.approx(HOMES[bus] + target, abs=0.002)
    assert not truth.powered[-1]
