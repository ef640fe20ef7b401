"""The cycle process's cost beside a bare exchange, and with ten times the axes."""

import subprocess
import sys
from statistics import median

from bench.in_process import DatagramTap, Ours, in_turns
from bench.live import live_bus
from bench.workload import machine_data

_AXES = 6
_ROUNDS = 3
_SECONDS = 2


def against_floor(bus_type):
    """CPU seconds a cycle at 1 kHz: ours and the bare loop's, in turns on the same simulator."""
    ours, floor = [], []
    with live_bus(machine_data(bus_type, _AXES, 1000)) as live:
        settings = live.settings.model_dump_json()
        command = [*live.prefix, sys.executable, "-m", "bench.floor", settings, str(_AXES)]
        for _ in range(_ROUNDS):
            with live.active():
                ours += [second["cpu"] / second["cycles"] for second in live.measure(_SECONDS)]
            floor.append(float(subprocess.check_output([*command, str(_SECONDS)])))
    return median(ours), median(floor)


def ten_times_the_axes():
    """CPU seconds a step on MECHATROLINK: for 60 axes and for 6.

    Within this process, as no simulator of 60 drives keeps up with real time.
    """
    return in_turns(*(Ours("mechatrolink", axes, DatagramTap()) for axes in (10 * _AXES, _AXES)))
