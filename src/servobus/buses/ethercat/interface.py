"""Checks on a network interface. pysoem says only that it could not open one."""

import fcntl
import socket
import struct

from servobus.errors import BusError

_SIOCGIFFLAGS = 0x8913
_IFF_UP = 0x1
_IFF_LOOPBACK = 0x8

PRIVILEGES = (
    "EtherCAT needs the capabilities CAP_NET_RAW and CAP_NET_ADMIN. Give them to a copy of Python "
    "(`sudo setcap cap_net_raw,cap_net_admin=ep COPY`) and name it in SERVOBUS_CYCLE_PYTHON, "
    "as docs/ethercat.md shows"
)


def check(name: str) -> None:
    """That `name` can carry EtherCAT."""
    choose = "Set the bus's `interface` to the one that the drives are plugged into"
    names = [each for _, each in socket.if_nameindex()]
    if name not in names:
        listed = ", ".join(names)
        raise BusError(f"there is no network interface {name!r}, only {listed}. {choose}")
    with socket.socket(socket.AF_UNIX) as asker:
        answer = fcntl.ioctl(asker, _SIOCGIFFLAGS, struct.pack("40s", name.encode()))
    (flags,) = struct.unpack_from("H", answer, 16)
    if flags & _IFF_LOOPBACK:
        raise BusError(f"{name} is the loopback interface. {choose}")
    if not flags & _IFF_UP:
        raise BusError(f"{name} is down. Bring it up with `sudo ip link set {name} up`")
