"""Emergency messages."""

from collections import deque

BASE = 0x080
_KEPT = 16


def new_log() -> deque[bytes]:
    return deque(maxlen=_KEPT)


def record(log: deque[bytes], data: bytearray) -> bool:
    """Some devices leave out the manufacturer's bytes. Without a code it is no emergency."""
    if len(data) < 2:
        return False
    log.append(bytes(data[:8]).ljust(8, b"\0"))
    return True
