# Written by `servobus generate`, which overwrites this file while this line is in it.
# The limits that servobus holds goals to. Plans use a tenth unless they ask for more.
default_velocity_scaling_factor: 0.1
default_acceleration_scaling_factor: 0.1
joint_limits:
  "x":
    has_position_limits: true
    min_position: -0.5
    max_position: 0.5
    has_velocity_limits: true
    max_velocity: 0.8
    has_acceleration_limits: true
    max_acceleration: 4.0
  "y":
    has_position_limits: true
    min_position: -0.3
    max_position: 0.3
    has_velocity_limits: true
    max_velocity: 0.4
    has_acceleration_limits: true
    max_acceleration: 4.0
  "z":
    has_position_limits: true
    min_position: -0.2
    max_position: 0.05
    has_velocity_limits: true
    max_velocity: 0.2
    has_acceleration_limits: true
    max_acceleration: 2.0
  "yaw":
    has_position_limits: true
    min_position: -3.0
    max_position: 3.0
    has_velocity_limits: true
    max_velocity: 4.0
    has_acceleration_limits: true
    max_acceleration: 20.0
  "pitch":
    has_position_limits: true
    min_position: -1.8
    max_position: 1.8
    has_velocity_limits: true
    max_velocity: 4.0
    has_acceleration_limits: true
    max_acceleration: 20.0
  "conveyor":
    has_velocity_limits: true
    max_velocity: 10.0
    has_acceleration_limits: true
    max_acceleration: 8.0
