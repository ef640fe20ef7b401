"""Motion control for servo drives on CANopen, EtherCAT and MECHATROLINK-III."""
