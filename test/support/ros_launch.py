"""Our launch files in a ROS domain of their own, for launch_testing."""

import tempfile
from contextlib import ExitStack

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch_testing.actions import ReadyToTest
from support.ros_cell import Cell, write_cell
from support.ros_domain import Domain

from servobus.resources import share_folder

START = 90.0


def launch_in(domain, file, arguments):
    return LaunchDescription(
        [
            *(
                SetEnvironmentVariable(name, value)
                for name, value in domain.environment.items()
                if name.startswith(("ROS_", "SERVOBUS_"))
            ),
            IncludeLaunchDescription(
                str(share_folder() / "launch" / file), launch_arguments=arguments.items()
            ),
            ReadyToTest(),
        ]
    )


def launch_cell(**arguments):
    """The description, and what tests can ask for: `cell`, and `resources` to close at the end."""
    resources = ExitStack()
    domain = resources.enter_context(Domain(resources.enter_context(tempfile.TemporaryDirectory())))
    file = write_cell(domain)
    arguments = {"machine": str(file), "sim": "true", **arguments}
    description = launch_in(domain, "machine.launch.py", arguments)
    cell = Cell(domain, file, arguments.get("namespace", ""))
    return description, {"cell": cell, "resources": resources}
