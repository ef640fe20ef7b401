"""Measure servobus against its simulators. By default, the five ratios."""

import argparse
import json
import os
import platform
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np

from bench import accuracy, canopen_library, cell, cycle_cost, latency, lateness, stops, tables

_RATIOS = {
    "canopen_vs_library": (canopen_library.against_library, 0.5),
    "ethercat_vs_floor": (partial(cycle_cost.against_floor, "ethercat"), 3),
    "mechatrolink_vs_floor": (partial(cycle_cost.against_floor, "mechatrolink"), 3),
    "ten_times_the_axes": (cycle_cost.ten_times_the_axes, 3),
    "command_latency_cycles": (latency.command_latency, 3),
}
_SECTIONS = {
    "lateness": lateness.lateness,
    "cell": cell.cell,
    "stops": stops.stops,
    "accuracy": accuracy.accuracy,
}


def _hardware():
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "cpu": name[1] if name else platform.machine(),
        "cores": os.cpu_count(),
        "kernel": platform.release().partition("-")[0],
        "python": platform.python_version(),
        "numpy": np.__version__,
        "load_before": os.getloadavg()[0],
    }


def _arguments():
    names = ["ratios", *_RATIOS, *_SECTIONS]
    parser = argparse.ArgumentParser("./run bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    parser.add_argument("--all", action="store_true", help="measure everything")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="measure and plot the lateness")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(names):
        parser.error(f"there is no benchmark {name!r}. Use {', '.join(names)}")
    if arguments.plot and not arguments.plot.parent.is_dir():
        parser.error(f"there is no folder {arguments.plot.parent} for the plot")
    chosen = set(names if arguments.all else arguments.names or ["ratios"])
    chosen |= set(_RATIOS) if "ratios" in chosen else set()
    chosen |= {"lateness"} if arguments.plot else set()
    return arguments, [name for name in names[1:] if name in chosen]


def main():
    arguments, names = _arguments()
    results, status = {"hardware": _hardware()}, 0
    for name in names:
        print(f"Measuring {name}.", file=sys.stderr)
        try:
            if name in _SECTIONS:
                results[name] = _SECTIONS[name]()
                continue
            measure, target = _RATIOS[name]
            ours, other = measure()
        except Exception as error:  # the other figures are still wanted
            print(f"{name} failed: {error!r}. Is this computer busy?", file=sys.stderr)
            status = 1
            continue
        results.setdefault("ratios", {})[name] = ours / other
        results.setdefault("sides", {})[name] = {"ours": ours, "other": other, "target": target}
    print(json.dumps(results, indent=2) if arguments.json else tables.markdown(results))
    if arguments.plot and "lateness" in results:
        lateness.plot(results["lateness"], arguments.plot)
    return status


if __name__ == "__main__":
    sys.exit(main())
