"""Drive profiles by name: ours, and those of other packages' `servobus.drives` entry points."""

from difflib import get_close_matches
from importlib import import_module
from importlib.metadata import entry_points

from servobus.core.drive import Drive
from servobus.errors import BadInput

_GROUP = "servobus.drives"
# A colcon install has no entry points, so ours are also known by their modules.
_BUILT_IN = {
    "faulhaber-mc": "faulhaber",
    "smartris": "smartris",
    "ecmm04x": "ecmm04x",
    "hiwin-e": "hiwin",
    "generic": "generic",
}


def profile_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *entry_points(group=_GROUP).names]))


def profile(name: str) -> type[Drive]:
    found: type[Drive]
    if name in _BUILT_IN:
        found = import_module(f"servobus.drives.{_BUILT_IN[name]}").PROFILE
        return found
    for entry in entry_points(group=_GROUP):
        if entry.name.lower() == name:
            try:
                found = entry.load()
            except Exception as error:
                raise BadInput(f"the plug-in for drive {name!r} fails to load: {error}") from None
            return found
    names = profile_names()
    nearest = get_close_matches(name, names, n=1)
    mend = f"Did you mean {nearest[0]}?" if nearest else f"Use one of {', '.join(names)}."
    raise BadInput(f"there is no drive called {name!r}. {mend}")
