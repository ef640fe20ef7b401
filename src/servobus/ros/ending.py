"""Gets a process past two faults that Fast DDS has when it ends."""

import signal
import struct
from contextlib import suppress
from ctypes import CDLL, byref, c_int64, c_void_p, cast
from typing import Any

from servobus.standalone import wheels

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
PATIENCE = 5  # s
_PARTICIPANT_OF = "_ZN16rmw_fastrtps_cpp22get_domain_participantEP10rmw_node_s"
_SET_LISTENER = (
    "_ZN8eprosima7fastdds3dds17DomainParticipant12set_listener"
    "EPNS1_25DomainParticipantListenerENSt6chrono8durationIlSt5ratioILl1ELl1EEEE"
)
_CLOCK_MONOTONIC, _SIGEV_THREAD = 1, 2
_SIGEVENT, _ITIMERSPEC = struct.Struct("PiiP64x"), struct.Struct("llll")


def end_node(node: Any) -> None:
    """For the end of its context, whose other nodes discover nothing more."""
    end_discovery(node)
    node.destroy_node()
    for action in list(node.waitables):  # each would keep DDS running
        action.destroy()


def end_discovery(node: Any) -> None:
    """A participant that ends waits for its discovery callback to return, with no deadline.

    The wheels' build overflows that deadline, and spins for ever with the lock that the callback
    needs. So take the listener away first, by the same call with a deadline.
    """
    if not wheels.in_use():
        return
    with suppress(OSError, AttributeError):  # another build in this environment
        set_listener = CDLL("libfastrtps.so.2.14")[_SET_LISTENER]
        rmw_node = _pointer_from("librcl.so", "rcl_node_get_rmw_handle", node.handle.pointer)
        # None under another middleware.
        if participant := _pointer_from("librmw_fastrtps_cpp.so", _PARTICIPANT_OF, rmw_node):
            set_listener(c_void_p(participant), None, c_int64(PATIENCE))


def _pointer_from(library: str, symbol: str, argument: int | None) -> int | None:
    function = CDLL(library)[symbol]
    function.restype = c_void_p
    pointer: int | None = function(c_void_p(argument))
    return pointer


def exit_regardless(status: int) -> None:
    """Once only DDS is left to end: the process ends with this status, whatever DDS does.

    A request that arrives while its service is taken down can crash the thread that delivers it.
    Such a thread is parked, and a timer ends the process. Both are libc's work, since the thread
    that has the GIL may wait for the parked one.
    """
    libc, timers, timer = CDLL(None), CDLL("librt.so.1"), c_void_p()
    event = _SIGEVENT.pack(status, 0, _SIGEV_THREAD, cast(libc["_exit"], c_void_p).value)
    if timers.timer_create(_CLOCK_MONOTONIC, event, byref(timer)) == 0:
        timers.timer_settime(timer, 0, _ITIMERSPEC.pack(0, 0, PATIENCE, 0), None)
        for ending in ENDING_SIGNALS:
            signal.signal(ending, signal.SIG_IGN)  # or it would wake the parked thread
        for crash in (signal.SIGSEGV, signal.SIGABRT):
            libc.signal(crash, libc.pause)
