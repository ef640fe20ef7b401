"""ROS 2 for a machine that has none: wheels from PyPI, and interfaces built once into a cache."""

from servobus.standalone.runtime import ensure_ros

__all__ = ["ensure_ros"]
