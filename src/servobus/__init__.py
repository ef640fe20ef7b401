"""Motion control for servo drives on CANopen, EtherCAT and MECHATROLINK-III.

The names here are the public API; see docs/python-api.md and docs/extending.md. Each is imported
when it is first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from servobus.api.robot import Robot, connect
    from servobus.api.status import JointStatus
    from servobus.buses.mechatrolink.link import Link, LinkSettings, Responses, register_link
    from servobus.cia402.access import pdo_of
    from servobus.cia402.drive import Cia402Drive
    from servobus.cia402.set_points import Scales
    from servobus.core.parameters import Parameter
    from servobus.drives.registry import register_drive
    from servobus.errors import BadInput, BusError, DriveError, Refused, ServobusError

_HOMES = {
    "api.robot": ("Robot", "connect"),
    "api.status": ("JointStatus",),
    "buses.mechatrolink.link": ("Link", "LinkSettings", "Responses", "register_link"),
    "cia402.access": ("pdo_of",),
    "cia402.drive": ("Cia402Drive",),
    "cia402.set_points": ("Scales",),
    "core.parameters": ("Parameter",),
    "drives.registry": ("register_drive",),
    "errors": ("BadInput", "BusError", "DriveError", "Refused", "ServobusError"),
}

__all__ = [
    "BadInput",
    "BusError",
    "Cia402Drive",
    "DriveError",
    "JointStatus",
    "Link",
    "LinkSettings",
    "Parameter",
    "Refused",
    "Responses",
    "Robot",
    "Scales",
    "ServobusError",
    "connect",
    "pdo_of",
    "register_drive",
    "register_link",
]

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
