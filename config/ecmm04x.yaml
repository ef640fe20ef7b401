# yaml-language-server: $schema=machine.schema.json
# The first axis of an Algo System ECMM04x pulse unit on EtherCAT.
# Try it: servobus sim config/ecmm04x.yaml
format: 1
name: ecmm04x

buses:
  ethercat_bus:
    type: ethercat
    rate: 500
    interface: ecat2  # the simulator makes this one; for real drives, name your network port

joints:
  slide:
    type: prismatic
    drive: ecmm04x
    bus: ethercat_bus
    address: 0  # its place in the chain
    axis: 0
    counts_per_rev: 10000  # pulses per motor turn
    lead: 0.01
    # The manual does not say that the unit stops when its master dies. Following a trajectory
    # needs this line, so on a real machine first wire limit switches and an emergency stop.
    accept_unguarded: true
    limits: {position: [-0.1, 0.1], velocity: 0.1, acceleration: 1.0}
    homing:
      method: 35  # the present position becomes home; 24 searches forward for the home switch

controllers:
  slide_controller: {type: trajectory, joints: [slide]}
