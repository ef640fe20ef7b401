std_msgs/Header header
AxisState[] axes
