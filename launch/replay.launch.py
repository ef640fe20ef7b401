"""Show a bag in rviz. No bus is opened, and nothing moves."""

import subprocess
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch.utilities.type_utils import coerce_to_type
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from servobus.resources import share_folder
from servobus.ros.manager.processes import command_of, executables_of, full_namespace

# On the global topics, the recorded frames would mix with those of a running machine.
OWN_FRAMES = [("/tf", "tf"), ("/tf_static", "tf_static")]


def output_of(command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr.strip() or result.stdout.strip())
    return result.stdout


def description_of(servobus, bag, machine):
    if not machine:
        return output_of([*servobus, "replay", bag, "--urdf"])
    with tempfile.TemporaryDirectory() as folder:
        output_of([*servobus, "generate", str(Path(machine).expanduser()), "--out", folder])
        return next(Path(folder).glob("*.urdf")).read_text(encoding="utf-8")


def nodes(context):
    def text(name):
        return LaunchConfiguration(name).perform(context)

    def flag(name):
        return coerce_to_type(text(name), bool)

    bag = str(Path(text("bag")).expanduser().absolute())
    namespace = full_namespace(text("namespace")).lstrip("/")
    servobus = command_of("servobus", executables_of("servobus_ros", "servobus"))
    replay = [*servobus, "replay", bag, "--speed", text("speed"), f"--namespace=/{namespace}"]
    actions = [
        ExecuteProcess(
            cmd=replay + ["--loop"] * flag("loop"),
            name="replay",
            output="screen",
            on_exit=Shutdown(reason="the replay ended"),
        )
    ]
    if not flag("rviz"):
        return actions
    for package in ("robot_state_publisher", "rviz2"):
        if not executables_of(package, package):
            raise RuntimeError(f"{package} is not installed. Install it, or give rviz:=false.")

    def node(package, **settings):
        return Node(
            package=package,
            executable=package,
            namespace=namespace or None,
            remappings=OWN_FRAMES,
            **settings,
        )

    description = ParameterValue(description_of(servobus, bag, text("machine")), value_type=str)
    return [
        *actions,
        node("robot_state_publisher", parameters=[{"robot_description": description}]),
        node("rviz2", arguments=["-d", str(share_folder() / "config" / "cell.rviz")]),
    ]


def generate_launch_description():
    def argument(name, default, description):
        return DeclareLaunchArgument(name, default_value=default, description=description)

    return LaunchDescription(
        [
            argument("bag", None, "A rosbag2 folder, or its .mcap or .db3 file."),
            argument("machine", "", "A machine file, for a bag without a robot description."),
            argument("namespace", "replay", "The ROS namespace; no machine may be running in it."),
            argument("speed", "1.0", "0.5 is half as fast."),
            argument("loop", "true", "Show it again and again."),
            argument("rviz", "true", "Start rviz and robot_state_publisher."),
            OpaqueFunction(function=nodes),
        ]
    )
