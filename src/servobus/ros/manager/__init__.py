"""A whole machine in ROS: its processes, their lifecycle, and the controllers that span buses."""
