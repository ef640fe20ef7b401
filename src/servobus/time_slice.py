"""Shorter waits for a core on a busy computer, without any privilege."""

import ctypes
import os
import platform
import struct

SLICE_NS = 500_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SCHED_ATTR = struct.Struct("IIQiIQQQ")


def ask_for_short_slices() -> None:
    """For this thread, and the threads and processes that it starts from now on.

    From 6.12 on, Linux runs a waking task sooner if its slices are short, and gives it no more
    time in all. Older kernels ignore the wish.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if call and struct.calcsize("P") == 8 and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, 0, nice, 0, SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)
