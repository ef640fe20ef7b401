"""The manager's executable: `python -m servobus.ros.manager_main --ros-args -p machine:=FILE`."""

import sys
from typing import TYPE_CHECKING

from servobus.ros.process import run

if TYPE_CHECKING:
    from servobus.ros.loop import Loop


def main() -> int:
    def build(loop: "Loop") -> None:
        from servobus.ros.manager.lifecycle_manager import start_manager

        start_manager(loop)

    return run(build, last=True)


if __name__ == "__main__":
    sys.exit(main())
