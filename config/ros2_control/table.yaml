# yaml-language-server: $schema=../machine.schema.json
# An XY table behind a real ros2_control, which streams positions to it. See docs/moveit.md.
format: 1
name: table
urdf: table.urdf
controller_manager: servobus_controller_manager  # ros2_control's node has the usual name

buses:
  table_bus:
    type: mechatrolink
    rate: 250
    link: udp
    options: {host: 127.0.0.1, port: 29601}

joints:
  x:
    drive: hiwin-e
    bus: table_bus
    address: 3
    counts_per_rev: 262144
    lead: 0.02
    limits: {acceleration: 4.0}
  y:
    drive: hiwin-e
    bus: table_bus
    address: 4
    counts_per_rev: 262144
    lead: 0.02
    limits: {acceleration: 4.0}

controllers:
  table_stream:
    type: trajectory
    joints: ["x", "y"]
