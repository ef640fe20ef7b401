import platform
import re
import subprocess
import sys

import pytest

from servobus.time_slice import SLICE_NS

KERNEL = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
PARENT = """
import os, subprocess
from servobus.time_slice import ask_for_short_slices
before = os.nice(3)
ask_for_short_slices()
assert os.nice(0) == before
subprocess.run(["cat", "/proc/self/sched"])
"""


@pytest.mark.skipif(KERNEL < (6, 12), reason="this kernel has no slices of a task's own")
def test_a_child_inherits_the_short_slice_and_niceness_stays():
    shown = subprocess.check_output([sys.executable, "-c", PARENT], text=True)
    assert re.search(rf"se\.slice\s*:\s*{SLICE_NS}\n", shown)
