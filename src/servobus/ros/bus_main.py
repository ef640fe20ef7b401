"""A bus node's executable: `python -m servobus.ros.bus_main TYPE --ros-args -p machine:=FILE`."""

import sys
from typing import TYPE_CHECKING

from servobus.ros.process import run

if TYPE_CHECKING:
    from servobus.ros.loop import Loop


def main(bus_type: str) -> int:
    def build(loop: "Loop") -> None:
        from servobus.ros.bus_node import start_bus_node

        start_bus_node(loop, bus_type)

    return run(build, last=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else ""))
