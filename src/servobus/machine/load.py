"""Read a machine file."""

from pathlib import Path

import yaml

from servobus.machine.model import Machine


def load_machine(path: str | Path) -> Machine:
    return Machine.model_validate(yaml.safe_load(Path(path).read_text()))
