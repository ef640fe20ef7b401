"""Real-time priority for a stop's way through a node, so that it does not wait for a core.

That way is the loop's thread, its timer's, and those of the lifeline's DDS participant. The
threads that take in a flood keep their normal priority.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path

from servobus.core.tasks import Task
from servobus.machine.model import Machine

_LOWEST = 1
_THREADS = Path("/proc/self/task")
# Fast DDS's thread for repeats spins while it waits for another, which then would never run.
_SPINNER = "dds.asyn"


def take_priority(machine: Machine) -> Task[None]:
    """Start it just before the lifeline is opened. It acts only if every cycle stays ahead."""
    if any((bus.priority or 0) <= _LOWEST for bus in machine.buses.values()):
        return
    earlier = set(os.listdir(_THREADS)) - {str(threading.get_native_id())}
    yield  # until the first tick, when the others are there
    for thread in set(os.listdir(_THREADS)) - earlier:
        with suppress(OSError):  # without the privilege the cycle is refused too, and says so
            if not (_THREADS / thread / "comm").read_text().startswith(_SPINNER):
                policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
                os.sched_setscheduler(int(thread), policy, os.sched_param(_LOWEST))
