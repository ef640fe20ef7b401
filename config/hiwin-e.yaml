# yaml-language-server: $schema=machine.schema.json
# One HIWIN E1 or E2 on MECHATROLINK-III.
# Try it: servobus sim config/hiwin-e.yaml
format: 1
name: hiwin_e

buses:
  mechatrolink_bus:
    type: mechatrolink
    rate: 250
    link: udp  # reaches only the simulator; real drives need a master card's plug-in
    options: {host: 127.0.0.1, port: 29602}

joints:
  slide:
    type: prismatic
    drive: hiwin-e
    bus: mechatrolink_bus
    address: 3  # the station address
    counts_per_rev: 262144  # command units per motor turn, after the electronic gear
    lead: 0.01
    limits: {position: [-0.2, 0.2], velocity: 0.2, acceleration: 2.0}
    homing:
      method: 34  # forward to the next index pulse
      search_velocity: 0.01
      creep_velocity: 0.002

controllers:
  slide_controller: {type: trajectory, joints: [slide]}
