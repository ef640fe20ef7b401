"""Read a machine file."""

from pathlib import Path
from typing import Any

import yaml

from servobus.machine.model import Machine


def load_machine(path: str | Path, checks: Any = None) -> Machine:
    return parse_machine(yaml.safe_load(Path(path).read_text()), Path(path).parent)


def parse_machine(data: dict[str, Any], folder: Path = Path()) -> Machine:
    """The machine that `data` describes. Its paths are relative to `folder`."""

    def resolved(section: dict[str, Any], key: str) -> dict[str, Any]:
        return {**section, key: (folder / section[key]).resolve()} if section.get(key) else section

    joints = {name: resolved(joint, "description") for name, joint in data["joints"].items()}
    return Machine.model_validate({**resolved(data, "urdf"), "joints": joints})
