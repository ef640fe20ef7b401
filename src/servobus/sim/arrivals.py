"""Datagrams by the time at which they arrived, and not at which this process woke up."""

import contextlib
import socket
import struct
import time
from collections.abc import Callable, Iterator
from typing import Any

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_LONGEST_DATAGRAM = 4096  # an Ethernet frame fits, and so do 62 stations of 48 bytes
_PROMPT = 0.0002  # seconds: not worth a step of the mechanisms


def stamp_arrivals(receiver: socket.socket) -> None:
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def replay(
    receiver: socket.socket, most: int, stall: float, run: Callable[[float], None]
) -> Iterator[tuple[bytes, Any]]:
    """Lets the last `stall` seconds pass, and gives each datagram and its sender on the way."""
    now = time.time()
    waiting: list[Any] = []
    with contextlib.suppress(OSError):
        while len(waiting) < most:
            waiting.append(receiver.recvmsg(_LONGEST_DATAGRAM, socket.CMSG_SPACE(_TIMESPEC.size)))
    for datagram, stamps, _, sender in waiting:
        age = _age(stamps[0][2], now)
        age = min(age, stall) if age > _PROMPT else 0.0
        if stall > age:
            run(stall - age)
        stall = age
        yield datagram, sender
    if stall:
        run(stall)


def _age(stamp: bytes, now: float) -> float:
    seconds, nanoseconds = _TIMESPEC.unpack(stamp)
    return float(now - seconds - 1e-9 * nanoseconds)
