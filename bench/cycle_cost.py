"""The cycle process's cost beside a bare exchange, and with ten times the axes."""

import subprocess
import sys
from statistics import median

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
    """Step time on EtherCAT at 250 Hz: for 60 axes and for 6, moving in turns."""
    with (
        live_bus(machine_data("ethercat", 10 * _AXES, 250)) as many,
        live_bus(machine_data("ethercat", _AXES, 250)) as few,
    ):
        times = {many: [], few: []}
        for _ in range(2):
            for live, steps in times.items():
                with live.active():
                    steps += [second["mean_step_time"] for second in live.measure(_SECONDS)]
        return median(times[many]), median(times[few])
