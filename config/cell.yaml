# yaml-language-server: $schema=machine.schema.json
# The machine of `servobus demo`: a three-axis gantry carries a two-axis wrist over a conveyor.
# Its six joints use each of the four drive families and each of the three buses.
format: 1
name: cell
urdf: ../urdf/cell.urdf.xacro

buses:
  gantry_bus:
    type: mechatrolink
    rate: 250
    link: udp
    options: {host: 127.0.0.1, port: 29601}
  head_bus:
    type: ethercat
    rate: 500
    interface: ecat0
  can_bus:
    type: canopen
    rate: 250
    bitrate: 1000000
    interface: socketcand
    channel: can0
    options: {host: 127.0.0.1, port: 29536}

joints:
  # The gantry: two HIWIN servos on ball screws.
  x:
    type: prismatic
    drive: hiwin-e
    bus: gantry_bus
    address: 3
    counts_per_rev: 262144
    lead: 0.02
    limits:
      position: [-0.5, 0.5]
      velocity: 0.8
      acceleration: 4.0
      effort: 300.0
  y:
    type: prismatic
    drive: hiwin-e
    bus: gantry_bus
    address: 4
    counts_per_rev: 262144
    lead: 0.01
    invert: true
    limits:
      position: [-0.3, 0.3]
      velocity: 0.4
      acceleration: 4.0
      effort: 300.0

  # The lift: the second axis of a pulse unit, which may run on if its master dies.
  z:
    type: prismatic
    drive: ecmm04x
    bus: head_bus
    address: 0
    axis: 1
    accept_unguarded: true
    counts_per_rev: 10000
    lead: 0.01
    limits:
      position: [-0.2, 0.05]
      velocity: 0.2
      acceleration: 2.0

  # The wrist: the same FAULHABER drive, once on EtherCAT and once on CANopen.
  yaw:
    type: revolute
    drive: faulhaber-mc
    bus: head_bus
    address: 1
    counts_per_rev: 4096
    gear_ratio: 50
    limits:
      position: [-3.0, 3.0]
      velocity: 4.0
      acceleration: 20.0
      effort: 2.0
    sim:
      position: 0.4
  pitch:
    type: revolute
    drive: faulhaber-mc
    bus: can_bus
    address: 2
    counts_per_rev: 4096
    gear_ratio: 50
    limits:
      position: [-1.8, 1.8]
      velocity: 4.0
      acceleration: 20.0
      effort: 2.0

  # The conveyor's drum: a Sumitomo gearmotor.
  conveyor:
    type: continuous
    drive: smartris
    bus: can_bus
    address: 1
    counts_per_rev: 16384
    gear_ratio: 21
    rated_torque: 1.0
    limits:
      velocity: 10.0
      acceleration: 8.0
      effort: 15.0

controllers:
  arm_controller:
    type: trajectory
    joints: ["x", "y", "z", "yaw", "pitch"]
  conveyor_controller:
    type: velocity
    joints: [conveyor]

  # Each of these shares a joint with one above. Switch to it through controller_manager.
  conveyor_index_controller:
    type: trajectory
    joints: [conveyor]
    active: false
  press_controller:
    type: effort
    joints: [pitch]
    active: false
