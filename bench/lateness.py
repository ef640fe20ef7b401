"""Wake-ups of a bus node's cycle, beside those of an empty loop that runs at the same time."""

import os
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from control_msgs.msg import JointTolerance, JointTrajectoryControllerState, SpeedScalingFactor
from control_msgs.srv import QueryTrajectoryState
from sensor_msgs.msg import JointState

from bench import probe
from bench.ros import finish, private_domain
from bench.workload import TOLERANCE, machine_data, swing
from servobus.ros.topics import LATCHED

RATES = (250, 500, 1000)
_PRIORITY = 80
_SECONDS = 8.0


def _flood(client, seconds):
    """Commands, service calls and state, as fast as one client can. Gives messages a second."""
    publisher = client.publisher(SpeedScalingFactor, "arm/speed_scaling_input", LATCHED)
    command, sent, end = SpeedScalingFactor(factor=1.0), 0, time.monotonic() + seconds
    with ExitStack() as stack:
        stack.enter_context(client.listen(JointState, "joint_states"))
        stack.enter_context(client.listen(JointTrajectoryControllerState, "arm/controller_state"))
        while time.monotonic() < end:
            for _ in range(20):
                publisher.publish(command)
            client.call(QueryTrajectoryState, "arm/query_state")
            sent += 21
    return sent / seconds


def _rest(client, seconds):
    time.sleep(seconds)
    return 0


def _raise_priority(pids):
    """As a bus's `priority` does. False if this user may not."""
    try:
        for pid in pids:
            os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    except PermissionError:
        return False
    return True


def _phase(client, load, pids, priority=None):
    def spent():
        """For each side, the seconds on a core and those spent waiting for one."""
        texts = (Path(f"/proc/{pid}/schedstat").read_text() for pid in pids.values())
        return np.array([text.split()[:2] for text in texts], float) / 1e9

    began, before = time.monotonic(), spent()
    messages = load(client, _SECONDS)
    ended = time.monotonic()
    shares = dict(zip(pids, ((spent() - before) / (ended - began)).tolist(), strict=True))
    return {"messages_a_second": messages, "priority": priority}, began, ended, shares


def _run(rate):
    data = machine_data("ethercat", 6, rate)
    joints = list(data["joints"])
    with private_domain() as domain:
        files = {side: domain.folder / side for side in ("cycle", "empty")}
        domain.environment["SERVOBUS_CYCLE_PYTHON"] = probe.interpreter(
            domain.folder, files["cycle"]
        )
        node = domain.start_bus("ethercat", domain.write_machine(data))
        empty = domain.start("bench.probe", files["empty"], "empty", rate)
        client = domain.client()
        client.bring_up("bus")
        pids = {"cycle": node.child("bench.probe").pid, "empty": empty.popen.pid}
        points = swing(joints, client.positions(joints), 3 * _SECONDS + 2).points
        wide = [JointTolerance(name=name, position=TOLERANCE) for name in joints]
        goal = client.follow("arm", joints, [point[:4] for point in points], path_tolerance=wide)
        time.sleep(0.5)
        phases = [_phase(client, load, pids) for load in (_rest, _flood)]
        if _raise_priority(pids.values()):
            phases.append(_phase(client, _flood, pids, _PRIORITY))
        finish(goal)
        node.close()
        empty.close()
        for run, began, ended, shares in phases:
            rows = {side: probe.read(file, began, ended) for side, file in files.items()}
            yield run | {
                "rate": rate,
                "page_faults": int(rows["cycle"][:, probe.FAULTS].sum()),
                "collections": int(rows["cycle"][:, probe.COLLECTIONS].sum()),
                **{
                    s: _summary(its[:, probe.LATENESS], rate, *shares[s]) for s, its in rows.items()
                },
            }


def _summary(lateness, rate, running, waiting):
    missed = np.floor(lateness * rate).sum()
    shares = np.logspace(0, -np.log10(len(lateness)), 60)
    return {
        "median": float(np.median(lateness)),
        "p99": float(np.quantile(lateness, 0.99)),
        "worst": float(lateness.max()),
        "missed": float(missed / (missed + len(lateness))),
        "running": running,
        "waiting": waiting,
        "tail": [np.quantile(lateness, 1 - shares).tolist(), shares.tolist()],
    }


def lateness():
    return [run for rate in RATES for run in _run(rate)]


def plot(runs, file):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.3), layout="constrained")
    panels = dict(zip(RATES, figure.subplots(1, 3, sharex=True, sharey=True), strict=True))
    for run in runs:
        style, load = "-", ""
        if run["messages_a_second"]:
            style, load = (":", ", flood, priority") if run["priority"] else ("--", ", flood")
        for side, name, colour in (("cycle", "cycle", "#1f6fb2"), ("empty", "empty loop", "0.55")):
            late, shares = np.array(run[side]["tail"])
            panels[run["rate"]].loglog(1e3 * late, shares, style, color=colour, label=name + load)
    for rate, panel in panels.items():
        panel.axvline(1e3 / rate, color="#b23b1f", linewidth=0.8, label="one cycle")
        panel.set(title=f"{rate} Hz", xlabel="lateness (ms)")
        panel.spines[["top", "right"]].set_visible(False)
    panels[RATES[0]].set_ylabel("share that was later")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(file, dpi=90)
