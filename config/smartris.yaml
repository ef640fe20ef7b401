# yaml-language-server: $schema=machine.schema.json
# One Sumitomo smartris gearmotor on CANopen.
# Try it: servobus sim config/smartris.yaml
format: 1
name: smartris

buses:
  can_bus:
    type: canopen
    rate: 200
    bitrate: 1000000
    # These three lines reach the simulator. For a real adapter, keep only `channel`.
    channel: can0
    interface: socketcand
    options: {host: 127.0.0.1, port: 29538}

joints:
  wheel:
    type: continuous
    drive: smartris
    bus: can_bus
    address: 1  # the node id
    counts_per_rev: 16384
    gear_ratio: 21
    limits: {velocity: 5.0, acceleration: 5.0}
    homing:
      required: false  # the drive cannot search: homing makes the present position home

controllers:
  wheel_controller: {type: trajectory, joints: [wheel]}
  wheel_velocity_controller: {type: velocity, joints: [wheel], active: false}
