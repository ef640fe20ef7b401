"""`servobus param`: read, write, back up and restore a drive's parameters."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from servobus.cli import output
from servobus.cli.reach import AsJson, Force, MachineFile, Namespace, Progress, is_running, reach
from servobus.errors import BadInput, DriveError, Refused, ServobusError

if TYPE_CHECKING:
    from servobus.commission.parameters import Difference, DriveParameters
    from servobus.core.master import Identity
    from servobus.core.parameters import Parameter
    from servobus.machine.model import Joint

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Read, write, back up and restore a drive's parameters, in the drive's own units.

    Writes go to volatile memory. Only --store and `store` change what the drive keeps.

    \b
    Examples:
      servobus param list machine.yaml shaft
      servobus param write machine.yaml shaft position_gain 60 --store
      servobus param backup machine.yaml shaft shaft.backup.yaml
    """,
)

JointName = Annotated[str, typer.Argument(metavar="JOINT", help="The joint whose drive is meant.")]
Name = Annotated[
    str, typer.Argument(metavar="PARAMETER", help="A name from `list`, or INDEX[:SUBINDEX].")
]
BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]
Kind = Annotated[
    str,
    typer.Option(
        "--type",
        metavar="TYPE",
        help="For a number that `list` lacks: u8, i8, u16, i16, u32, i32, f32 or string.",
    ),
]
Store = Annotated[bool, typer.Option("--store", help="Then store all of the drive's settings.")]
Address = Annotated[
    int | None,
    typer.Option(metavar="N", help="Where the drive is now, if not at the joint's `address` yet."),
]
Bitrate = Annotated[
    int | None,
    typer.Option(metavar="BITS", help="The drive's CAN bit rate now, if not the bus's yet."),
]

_VOLATILE = (
    "If up, status, move or home has run since the drive's power came on, some of {what} "
    "servobus's own settings. To avoid that, cycle the drive's power first."
)


@dataclass(frozen=True)
class _Drive:
    joint: "Joint"
    parameters: "DriveParameters"
    run: Callable[[Any], Any]
    found: "Identity | None"

    @property
    def identity(self) -> "Identity":
        """Known where the bus is ours alone."""
        assert self.found is not None
        return self.found

    def store(self) -> None:
        self.run(self.parameters.store())
        output.warn("Stored. " + _VOLATILE.format(what="what was stored is"))


@contextmanager
def _drive(
    file: Path,
    joint: str,
    address: int | None,
    bitrate: int | None,
    namespace: str | None = None,
    alone: str = "",
    identified: bool = True,
) -> Iterator[_Drive]:
    """`alone` names what cannot be done through a running machine."""
    from servobus.api.controllers import known_joints
    from servobus.api.session import Session
    from servobus.commission.parameters import DriveParameters, identify, relocated
    from servobus.commission.presence import is_up
    from servobus.cycle.checks import load_checked

    machine = load_checked(file)
    known_joints(machine, [joint])
    if address is not None or bitrate is not None:
        machine, alone = relocated(machine, joint, address, bitrate), "--address or --bitrate"
    bus = machine.buses[machine.joints[joint].bus]
    if alone and (namespace is not None or is_up(file, [bus])):
        raise Refused(
            f"{alone} needs the bus to itself: a running machine has put its own settings into "
            "the drive. Stop the machine, cycle the drive's power, and try again"
        )
    running, progress = not alone and is_running(file, machine, [joint], namespace), Progress()
    with reach(machine, [joint], running, namespace, progress) as (access, runner):
        identity = None
        if isinstance(access, Session):
            if identified:
                progress.tell("identifying the drive")
                identity = progress.run(runner, identify(access, machine.joints[joint]))
            progress.run(runner, access.connect())
        parameters = DriveParameters(access, machine.joints[joint], progress.tell)
        yield _Drive(machine.joints[joint], parameters, lambda t: progress.run(runner, t), identity)


@app.command("list")
def list_(
    file: MachineFile,
    joint: JointName,
    word: Annotated[
        str, typer.Argument(metavar="[WORD]", help="List only the names that contain this.")
    ] = "",
    address: Address = None,
    bitrate: Bitrate = None,
    namespace: Namespace = None,
    as_json: AsJson = False,
) -> None:
    """List the parameters that have names, with their values.

    \b
    Examples:
      servobus param list machine.yaml shaft
      servobus param list machine.yaml shaft gain
    """
    with _drive(file, joint, address, bitrate, namespace, identified=False) as drive:
        known = [p for p in drive.run(drive.parameters.known()) if word.lower() in p.name.lower()]
        if not known:
            raise BadInput(f"{joint} has no parameter with {word!r} in its name")
        known.sort(key=lambda each: (each.index, each.subindex))
        values = drive.run(drive.parameters.read_all(known))
    if as_json:
        output.print_json({"parameters": [_as_data(p) | {"value": values.get(p)} for p in known]})
        return
    output.print_table(
        ("Name", "Number", "Type", "Access", "Value", ""),
        (
            (p.name, _number(p), p.type, _access(p), values.get(p, "(unreadable)"), p.description)
            for p in known
        ),
    )


@app.command()
def read(
    file: MachineFile,
    joint: JointName,
    parameter: Name,
    kind: Kind = "",
    address: Address = None,
    bitrate: Bitrate = None,
    namespace: Namespace = None,
    as_json: AsJson = False,
) -> None:
    """Print one parameter's value.

    \b
    Examples:
      servobus param read machine.yaml shaft position_gain
      servobus param read machine.yaml shaft 0x1018:3 --type u32
    """
    from servobus.api.parameters import locate

    locate(parameter)
    with _drive(file, joint, address, bitrate, namespace, identified=False) as drive:
        found, value = drive.run(drive.parameters.read(parameter, kind))
    if as_json:
        output.print_json(_as_data(found) | {"value": value})
    else:
        output.say(value)


@app.command(context_settings={"ignore_unknown_options": True})  # a negative number is no option
def write(
    file: MachineFile,
    joint: JointName,
    parameter: Name,
    value: Annotated[str, typer.Argument(metavar="VALUE", help="Decimal or 0x digits, or text.")],
    kind: Kind = "",
    store: Store = False,
    address: Address = None,
    bitrate: Bitrate = None,
    namespace: Namespace = None,
    as_json: AsJson = False,
) -> None:
    """Write one parameter. It lasts until the drive's power goes, unless it is stored.

    \b
    Examples:
      servobus param write machine.yaml shaft position_gain 60
      servobus param write machine.yaml shaft home_offset -2000 --store
      servobus param write machine.yaml wheel node_id 5 --address 1 --store
    """
    from servobus.api.parameters import locate
    from servobus.commission.parameters import ADDRESSING

    locate(parameter)
    with _drive(file, joint, address, bitrate, namespace, "--store" if store else "") as drive:
        drive.run(drive.parameters.write(parameter, value, kind))
        try:
            found, now = drive.run(drive.parameters.read(parameter, kind))
        except DriveError:  # it is write-only
            found = now = None
        if store:
            drive.store()
    if as_json:
        output.print_json({"value": now, "stored": store})
    else:
        output.say(f"{found} is now {now}" if found else f"{parameter} was written")
    if found and found.name in ADDRESSING:
        first = "" if store else "Write it again with --store, then "
        output.warn(
            f"It does not act yet. {first}{'cycle' if first else 'Cycle'} the drive's power."
        )


@app.command("store")
def store_(
    file: MachineFile,
    joint: JointName,
    address: Address = None,
    bitrate: Bitrate = None,
    as_json: AsJson = False,
) -> None:
    """Make all of the drive's present settings permanent.

    \b
    Example:
      servobus param store machine.yaml shaft
    """
    with _drive(file, joint, address, bitrate, alone="storing") as drive:
        drive.store()
    if as_json:
        output.print_json({"stored": True})


@app.command()
def backup(
    file: MachineFile,
    joint: JointName,
    out: BackupFile,
    force: Force = False,
    address: Address = None,
    bitrate: Bitrate = None,
    as_json: AsJson = False,
) -> None:
    """Save the drive's settings to a file. Nothing in the drive changes.

    \b
    Example:
      servobus param backup machine.yaml shaft shaft.backup.yaml
    """
    from servobus.commission import files
    from servobus.commission.backup_file import backup_text

    files.check_writable(out, force)
    if out.exists() and file.exists() and out.samefile(file):
        raise BadInput(f"{out} is the machine file. Choose another name")
    with _drive(file, joint, address, bitrate, alone="a backup") as drive:
        values, missing = drive.run(drive.parameters.settings())
    taken = datetime.now().astimezone().isoformat(timespec="seconds")
    files.write_whole(out, backup_text(drive.joint, drive.identity, taken, values), force)
    names = [each.name for each in missing]
    if as_json:
        output.print_json({"file": str(out), "saved": len(values), "unreadable": names})
    else:
        output.say(f"Saved {len(values)} settings of {joint} to {out}.")
    if missing:
        output.warn(f"The drive does not give {', '.join(names)}.")
    output.warn(_VOLATILE.format(what="these are"))


@app.command()
def diff(
    file: MachineFile,
    joint: JointName,
    source: BackupFile,
    address: Address = None,
    bitrate: Bitrate = None,
    as_json: AsJson = False,
) -> None:
    """Show where the drive differs from a backup. Nothing in the drive changes.

    \b
    Example:
      servobus param diff machine.yaml shaft shaft.backup.yaml
    """
    from servobus.commission.backup_file import read_backup

    saved = read_backup(source)
    with _drive(file, joint, address, bitrate, alone="a comparison") as drive:
        differences = drive.run(drive.parameters.compare(saved, drive.identity))
    if as_json:
        output.print_json({"differences": list(map(_difference_data, differences))})
    elif differences:
        _print_differences(differences, "Drive")
    else:
        output.say(f"{joint} has all {len(saved.contents.parameters)} settings of {source}.")


@app.command()
def restore(
    file: MachineFile,
    joint: JointName,
    source: BackupFile,
    store: Store = False,
    address: Address = None,
    bitrate: Bitrate = None,
    as_json: AsJson = False,
) -> None:
    """Write a backup's settings to the drive, and read them back.

    The whole file and the drive's identity are checked first. The node id and bit rate stay.

    \b
    Examples:
      servobus param restore machine.yaml shaft shaft.backup.yaml
      servobus param restore machine.yaml shaft shaft.backup.yaml --store
    """
    from servobus.commission.backup_file import read_backup

    saved = read_backup(source)
    with _drive(file, joint, address, bitrate, alone="restoring") as drive:
        try:
            differences = drive.run(drive.parameters.restore(saved, drive.identity))
        except KeyboardInterrupt:
            raise ServobusError(
                "interrupted: the restore may be partial, and nothing was stored. "
                "Restore again, or cycle the drive's power"
            ) from None
        if store:
            drive.store()
    written = [each for each in differences if each.restorable]
    left = [each for each in differences if not each.restorable]
    if as_json:
        written_data, left_data = (list(map(_difference_data, part)) for part in (written, left))
        output.print_json({"written": written_data, "left": left_data, "stored": store})
        return
    if written:
        _print_differences(written, "Drive before")
    lasting = "" if store or not written else " That lasts until its power goes: --store keeps it."
    output.say(f"{joint}: {len(written)} of the backup's settings had to be written.{lasting}")
    if left:
        output.say(f"Left as they are: {', '.join(each.parameter.name for each in left)}.")


def _print_differences(differences: Sequence["Difference"], drive: str) -> None:
    output.print_table(
        ("Name", "Number", "Backup", drive),
        (
            (
                each.parameter.name,
                _number(each.parameter),
                "(missing)" if each.in_file is None else each.in_file,
                each.in_drive,
            )
            for each in differences
        ),
    )


def _number(parameter: "Parameter") -> str:
    return f"0x{parameter.index:04X}:{parameter.subindex}"


def _access(parameter: "Parameter") -> str:
    return "setting" if parameter.backup else "writable" if parameter.writable else "read-only"


def _as_data(parameter: "Parameter") -> dict[str, Any]:
    keys = ("name", "index", "subindex", "type", "writable", "backup", "description")
    return {key: getattr(parameter, key) for key in keys}


def _difference_data(each: "Difference") -> dict[str, Any]:
    return _as_data(each.parameter) | {"in_file": each.in_file, "in_drive": each.in_drive}
