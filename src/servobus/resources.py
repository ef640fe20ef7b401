"""Files that come with servobus, wherever it is installed."""

from pathlib import Path

from servobus.errors import ServobusError

_PACKAGE = Path(__file__).resolve().parent


def share_folder() -> Path:
    """The folder that holds config/, urdf/, launch/, msg/, srv/, action/ and package.xml."""
    wheel, checkout = _PACKAGE / "share", _PACKAGE.parent.parent
    colcon = [prefix / "share" / "servobus_ros" for prefix in _PACKAGE.parents]
    for folder in (wheel, checkout, *colcon):
        if (folder / "package.xml").is_file() and (folder / "msg").is_dir():
            return folder
    raise ServobusError(f"The files that belong to {_PACKAGE} are missing. Install servobus again.")


def version() -> str:
    from xml.etree import ElementTree

    return ElementTree.parse(share_folder() / "package.xml").findtext("version", "")
