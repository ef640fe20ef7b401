"""A bus node that says how many sockets DDS still has when its `main` returns."""

import sys

import psutil

from servobus.ros.bus_main import main

if __name__ == "__main__":
    status = main(sys.argv[1])
    print("sockets at the end:", len(psutil.Process().net_connections("udp")))
    sys.exit(status)
