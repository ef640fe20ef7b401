# yaml-language-server: $schema=machine.schema.json
# One FAULHABER MC V3.0 on CANopen.
# Try it: servobus sim config/faulhaber-canopen.yaml
format: 1
name: faulhaber_canopen

buses:
  can_bus:
    type: canopen
    rate: 250
    bitrate: 1000000
    # These three lines reach the simulator. For a real adapter, keep only `channel`.
    channel: can0
    interface: socketcand
    options: {host: 127.0.0.1, port: 29537}

joints:
  shaft:
    type: revolute
    drive: faulhaber-mc
    bus: can_bus
    address: 1  # the node id
    counts_per_rev: 4096  # encoder increments per motor turn
    gear_ratio: 50
    limits: {position: [-3.0, 3.0], velocity: 2.0, acceleration: 10.0}
    homing:
      method: 34  # forward to the next index pulse
      search_velocity: 0.2
      creep_velocity: 0.1

controllers:
  shaft_controller: {type: trajectory, joints: [shaft]}
