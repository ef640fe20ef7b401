"""A folder that only this user can enter, for control sockets and locks."""

import os
import stat
import tempfile
from pathlib import Path

from servobus.errors import ServobusError


def private_folder() -> Path:
    """`$SERVOBUS_RUNTIME_DIR`, or a folder under the temporary one; made if it is missing."""
    default = Path(tempfile.gettempdir(), f"servobus-{os.geteuid()}")
    folder = Path(os.environ.get("SERVOBUS_RUNTIME_DIR") or default)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise ServobusError(
            f"{folder} must be a folder of your own that nobody else can enter. "
            "Remove it, or set SERVOBUS_RUNTIME_DIR to another."
        )
    return folder
