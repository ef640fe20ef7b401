"""What the benchmarks that go through ROS share."""

import io
import sys
import tempfile
from contextlib import contextmanager, redirect_stdout

from action_msgs.msg import GoalStatus
from support.ros_domain import Domain


@contextmanager
def private_domain():
    """What its processes said is shown only after a failure."""
    said = io.StringIO()
    try:
        with redirect_stdout(said), tempfile.TemporaryDirectory() as folder, Domain(folder) as own:
            yield own
    except Exception:
        print(said.getvalue(), file=sys.stderr)
        raise


def finish(goal):
    status, result = goal.finish()
    if status != GoalStatus.STATUS_SUCCEEDED:
        raise RuntimeError(f"the measured trajectory failed: {result.error_string}")
