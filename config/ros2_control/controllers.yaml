# For ros2_control_node. servobus publishes joint_states, so there is no joint_state_broadcaster.
controller_manager:
  ros__parameters:
    update_rate: 100
    table_controller:
      type: joint_trajectory_controller/JointTrajectoryController

table_controller:
  ros__parameters:
    joints: ["x", "y"]
    command_interfaces: [position]
    state_interfaces: [position, velocity]
    # So that activating it again holds the present position, and not the command before a fault.
    set_last_command_interface_value_as_state_on_activation: false
    # Without tolerances its goals succeed even if servobus has stopped the joints.
    constraints:
      goal_time: 1.0
      "x": {trajectory: 0.1, goal: 0.001}
      "y": {trajectory: 0.1, goal: 0.001}
