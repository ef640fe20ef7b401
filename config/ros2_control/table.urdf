<?xml version="1.0"?>
<robot name="table">
  <link name="world"/>
  <link name="saddle"/>
  <link name="top"/>
  <joint name="x" type="prismatic">
    <parent link="world"/>
    <child link="saddle"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.3" upper="0.3" velocity="0.5" effort="300"/>
  </joint>
  <joint name="y" type="prismatic">
    <parent link="saddle"/>
    <child link="top"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.2" upper="0.2" velocity="0.5" effort="300"/>
  </joint>

  <!-- One such block for each bus: the plug-in keeps only the latest state message. -->
  <ros2_control name="table_bus" type="system">
    <hardware>
      <plugin>joint_state_topic_hardware_interface/JointStateTopicSystem</plugin>
      <param name="joint_states_topic">table_bus/joint_states</param>
      <param name="joint_commands_topic">table_stream/joint_commands</param>
      <!-- Otherwise it falls silent when command equals state, and the stream times out. -->
      <param name="trigger_joint_command_threshold">-1</param>
    </hardware>
    <!-- It sets each state that a message has, so all three are declared. None has an
         initial_value, which a controller could take for the position and command. -->
    <joint name="x">
      <command_interface name="position"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
      <state_interface name="effort"/>
    </joint>
    <joint name="y">
      <command_interface name="position"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
      <state_interface name="effort"/>
    </joint>
  </ros2_control>
</robot>
