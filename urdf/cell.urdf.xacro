<?xml version="1.0"?>
<!-- The machine of config/cell.yaml. -->
<robot name="cell" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:property name="rail_height" value="0.8"/>
  <xacro:property name="half_length" value="0.62"/>
  <xacro:property name="half_width" value="0.46"/>

  <material name="steel"><color rgba="0.6 0.62 0.65 1"/></material>
  <material name="blue"><color rgba="0.15 0.4 0.75 1"/></material>
  <material name="orange"><color rgba="0.95 0.5 0.1 1"/></material>
  <material name="rubber"><color rgba="0.15 0.15 0.15 1"/></material>

  <!-- A part is drawn and collides as the same shape. -->
  <xacro:macro name="part" params="colour xyz:='0 0 0' rpy:='0 0 0' *shape">
    <visual>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="shape"/></geometry>
      <material name="${colour}"/>
    </visual>
    <collision>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="shape"/></geometry>
    </collision>
  </xacro:macro>

  <xacro:macro name="side" params="y">
    <xacro:part colour="steel" xyz="0 ${y} ${rail_height}">
      <box size="${2 * half_length + 0.04} 0.04 0.04"/>
    </xacro:part>
    <xacro:part colour="steel" xyz="${half_length} ${y} ${rail_height / 2}">
      <box size="0.04 0.04 ${rail_height}"/>
    </xacro:part>
    <xacro:part colour="steel" xyz="${-half_length} ${y} ${rail_height / 2}">
      <box size="0.04 0.04 ${rail_height}"/>
    </xacro:part>
  </xacro:macro>

  <link name="world"/>

  <joint name="floor" type="fixed">
    <parent link="world"/>
    <child link="frame"/>
  </joint>
  <link name="frame">
    <xacro:side y="${half_width}"/>
    <xacro:side y="${-half_width}"/>
    <xacro:part colour="rubber" xyz="0 0 0.06"><box size="1.4 0.3 0.08"/></xacro:part>
  </link>

  <joint name="x" type="prismatic">
    <parent link="frame"/>
    <child link="bridge"/>
    <origin xyz="0 0 ${rail_height + 0.04}"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.5" upper="0.5" velocity="0.8" effort="300"/>
  </joint>
  <link name="bridge">
    <xacro:part colour="blue"><box size="0.08 ${2 * half_width + 0.04} 0.04"/></xacro:part>
  </link>

  <joint name="y" type="prismatic">
    <parent link="bridge"/>
    <child link="carriage"/>
    <origin xyz="0.09 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.3" upper="0.3" velocity="0.4" effort="300"/>
  </joint>
  <link name="carriage">
    <xacro:part colour="orange"><box size="0.1 0.1 0.08"/></xacro:part>
  </link>

  <joint name="z" type="prismatic">
    <parent link="carriage"/>
    <child link="quill"/>
    <axis xyz="0 0 1"/>
    <!-- A pulse unit has no say over force. URDF demands the attribute, and 0 means unset. -->
    <limit lower="-0.2" upper="0.05" velocity="0.2" effort="0"/>
  </joint>
  <link name="quill">
    <xacro:part colour="steel"><box size="0.04 0.04 0.54"/></xacro:part>
  </link>

  <joint name="yaw" type="revolute">
    <parent link="quill"/>
    <child link="wrist"/>
    <origin xyz="0 0 -0.27"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0" upper="3.0" velocity="4.0" effort="2.0"/>
  </joint>
  <link name="wrist">
    <xacro:part colour="blue" xyz="0 0 -0.02"><cylinder radius="0.035" length="0.04"/></xacro:part>
    <xacro:part colour="blue" xyz="0 0 -0.07"><box size="0.04 0.06 0.06"/></xacro:part>
  </link>

  <joint name="pitch" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0 0 -0.09"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.8" velocity="4.0" effort="2.0"/>
  </joint>
  <link name="hand">
    <xacro:part colour="orange" xyz="0 0 -0.05"><box size="0.03 0.03 0.1"/></xacro:part>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0 0 -0.1"/>
  </joint>
  <link name="tool"/>

  <joint name="conveyor" type="continuous">
    <parent link="frame"/>
    <child link="drum"/>
    <origin xyz="0.7 0 0.06"/>
    <axis xyz="0 1 0"/>
    <limit velocity="10.0" effort="15.0"/>
  </joint>
  <link name="drum">
    <xacro:part colour="steel" rpy="${pi / 2} 0 0"><cylinder radius="0.042" length="0.32"/></xacro:part>
    <!-- A mark on its end shows it turning. -->
    <xacro:part colour="orange" xyz="0.02 -0.165 0"><box size="0.04 0.01 0.01"/></xacro:part>
  </link>
</robot>
