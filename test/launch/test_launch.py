"""Runs each `*.test.py` beside this file under launch_testing, where that is installed."""

import os
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pytest
from support.ros_domain import Process

HERE = Path(__file__).parent
LAUNCH_TEST = "import sys; from launch_testing.launch_test import main; sys.exit(main())"
LONGEST = 300.0


@pytest.mark.timeout(LONGEST + 30)
@pytest.mark.skipif(not find_spec("launch_testing"), reason="launch_testing is not installed")
@pytest.mark.parametrize("scenario", sorted(HERE.glob("*.test.py")), ids=lambda path: path.name)
def test_the_launch_file(scenario, tmp_path):
    paths = [str(HERE.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "ROS_LOG_DIR": str(tmp_path)}
    command = [sys.executable, "-P", "-c", LAUNCH_TEST, str(scenario)]
    with closing(Process(command, environment, tmp_path / "output")) as run:
        assert run.wait(LONGEST) == 0, run.output
