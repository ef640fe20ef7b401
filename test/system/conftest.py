import fcntl
import signal

import pytest

# A shell starts a background job with Ctrl-C ignored, and every process of a test would inherit it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module", autouse=True)
def share_of_the_computer(request, tmp_path_factory):
    """A module that is marked `alone` runs while no other worker has a machine up."""
    alone = request.node.get_closest_marker("alone")
    with (tmp_path_factory.getbasetemp().parent / "machines.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield
