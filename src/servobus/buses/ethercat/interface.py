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


def claim(name: str) -> socket.socket:
    """Check that `name` can carry EtherCAT, and keep it ours until the result is closed.

    A second master's scan would throw running slaves back into INIT. An abstract socket's name
    has the same scope as an interface's, and is freed when its process dies.
    """
    names = [each for _, each in socket.if_nameindex()]
    if name not in names:
        raise BusError(
            f"there is no network interface {name!r}; this computer has {', '.join(names)}. "
            "Set the bus's `interface` to the one that the drives are plugged into"
        )
    lock = socket.socket(socket.AF_UNIX)
    try:
        request = fcntl.ioctl(lock, _SIOCGIFFLAGS, struct.pack("40s", name.encode()))
        (flags,) = struct.unpack_from("H", request, 16)
        if flags & _IFF_LOOPBACK:
            raise BusError(
                f"{name} is the loopback interface. "
                "Set the bus's `interface` to the one that the drives are plugged into"
            )
        if not flags & _IFF_UP:
            raise BusError(f"{name} is down. Bring it up with `sudo ip link set {name} up`")
        try:
            lock.bind(f"\0servobus-ethercat-{name}")
        except OSError:
            raise BusError(
                f"another servobus process is the EtherCAT master on {name}. Stop it first"
            ) from None
    except BaseException:
        lock.close()
        raise
    return lock
