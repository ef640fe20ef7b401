"""The results as Markdown, as docs/performance.md shows them."""


def _table(header, rows):
    rows = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _us(seconds):
    return f"{1e6 * seconds:,.0f} µs"


def _hardware(results):
    hardware = results["hardware"]
    yield "{cores} cores of {cpu}, Linux {kernel}, Python {python}, numpy {numpy}.".format(
        **hardware
    )


def _ratios(results):
    yield "### Beside the peers"
    rows = [
        (f"`{key}`", _us(side["ours"]), _us(side["other"]), f"{ratio:.2f}", side["target"])
        for (key, ratio), side in zip(
            results["ratios"].items(), results["sides"].values(), strict=True
        )
    ]
    yield _table(["Ratio", "Ours", "Divided by", "Is", "Target, at most"], rows)


def _lateness(results):
    def both(run, key, scale, digits):
        return " / ".join(f"{scale * run[side][key]:.{digits}f}" for side in ("cycle", "empty"))

    runs = results["lateness"]
    yield "### Wake-ups"
    yield "Each cell has the cycle's figure first, and then that of an empty loop beside it."
    header = ["Rate", "ROS messages", "Priority", "Median, ms", "99 %, ms", "Worst, ms"]
    header += ["Missed, %", "On a core, %", "Waiting for one, %"]
    rows = [
        (
            f"{run['rate']} Hz",
            f"{run['messages_a_second']:,.0f} a second",
            run["priority"] or "normal",
            *(both(run, key, 1e3, 2) for key in ("median", "p99")),
            both(run, "worst", 1e3, 1),
            both(run, "missed", 100, 2),
            *(both(run, key, 100, 1) for key in ("running", "waiting")),
        )
        for run in runs
    ]
    yield _table(header, rows)
    collections, faults = (sum(run[key] for run in runs) for key in ("collections", "page_faults"))
    yield f"Inside all those steps fell {collections} garbage collections and {faults} page faults."


def _cell(results):
    def row(name, *costs):
        idle, moving, memory = (sum(cost[key] for cost in costs) for key in costs[0])
        return name, f"{100 * idle:.1f} %", f"{100 * moving:.1f} %", f"{memory:.0f} MB"

    cell = results["cell"]
    ours = {name: cost for name, cost in cell["processes"].items() if name != "simulators"}
    yield "### The bundled cell"
    yield f"From launch to active: {cell['launch_to_active']:.1f} s."
    rows = [row(name, cost) for name, cost in ours.items()]
    rows += [row("**in all**", *ours.values()), row("simulators", cell["processes"]["simulators"])]
    yield _table(["Process", "Of a core, idle", "Moving", "Resident memory"], rows)
    rows = [
        (f"{g['points']:,}", f"{1e3 * g['seconds']:.0f} ms", f"{100 * g['disturbance']:.2f} %")
        if g["seconds"]
        else (f"{g['points']:,}", "rejected: the node was busy for too long", "")
        for g in cell["goals"]
    ]
    yield _table(["Points of five joints", "From sent to accepted", "Conveyor's speed error"], rows)


def _stops(results):
    yield "### A stop in a flood"
    rows = [
        (
            run["priority"] or "normal",
            run["flood"],
            f"`{run['service']}`",
            *(f"{1e3 * run[key]:.0f} ms" for key in ("median", "worst")),
        )
        for run in results["stops"]
    ]
    yield _table(["Priority", "Flood", "Service", "Median", "Worst"], rows)


def _accuracy(results):
    accuracy = results["accuracy"]
    yield "### Tracking, in simulated time"
    rows = [
        (kind, f"{100 * fit['error']:.3f} %", f"{1e3 * fit['lag']:+.1f} ms")
        for kind, fit in accuracy["drives"].items()
    ]
    yield _table(["Drive", "Worst error, of the move", "Lag behind the plan"], rows)
    yield f"The skew between four joints on three buses is {1e3 * accuracy['skew']:.1f} ms."


_PARTS = {
    "hardware": _hardware,
    "ratios": _ratios,
    "lateness": _lateness,
    "cell": _cell,
    "stops": _stops,
    "accuracy": _accuracy,
}


def markdown(results):
    parts = [part for name, part in _PARTS.items() if name in results]
    return "\n\n".join(block for part in parts for block in part(results))
