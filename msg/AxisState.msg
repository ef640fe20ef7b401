# One joint's drive.

# `state`, numbered as in control_msgs/CANopenState. MECHATROLINK drives are mapped onto these.
uint8 NOT_READY=0
uint8 SWITCH_ON_DISABLED=1
uint8 READY_TO_SWITCH_ON=2
uint8 SWITCHED_ON=3
uint8 OPERATION_ENABLED=4
uint8 QUICK_STOP_ACTIVE=5
uint8 FAULT_REACTION_ACTIVE=6
uint8 FAULT=7

uint8 MODE_NONE=0
uint8 MODE_POSITION=1
uint8 MODE_VELOCITY=2
uint8 MODE_EFFORT=3
uint8 MODE_HOMING=4
uint8 MODE_POINT_TO_POINT=5

string name
uint8 state
uint8 mode
bool online          # the drive answers; if false, the other fields are its last known ones
bool halted          # stopped by request or by a fault in its group; motion needs `enable`
bool homed
bool guarded         # the drive stops by itself when its master dies
bool negative_limit  # the switch at the joint's negative end
bool positive_limit
bool home_switch
bool brake_closed
uint32 inputs        # digital inputs, the first in bit 0
uint32 outputs
uint32 fault_code    # the drive's own; 0 if it gave none
string fault         # the cause and what to do; empty if there is no fault
string warning
