# yaml-language-server: $schema=machine.schema.json
# One FAULHABER MC V3.0 on EtherCAT.
# Try it: servobus sim config/faulhaber-ethercat.yaml
format: 1
name: faulhaber_ethercat

buses:
  ethercat_bus:
    type: ethercat
    rate: 500
    interface: ecat1  # the simulator makes this one; for real drives, name your network port

joints:
  shaft:
    type: revolute
    drive: faulhaber-mc
    bus: ethercat_bus
    address: 0  # its place in the chain
    counts_per_rev: 4096  # encoder increments per motor turn
    gear_ratio: 50
    limits: {position: [-3.0, 3.0], velocity: 2.0, acceleration: 10.0}
    homing:
      method: 34  # forward to the next index pulse
      search_velocity: 0.2
      creep_velocity: 0.1

controllers:
  shaft_controller: {type: trajectory, joints: [shaft]}
