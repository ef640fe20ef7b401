"""One manager for each ROS domain and namespace of a computer.

The ROS graph cannot tell: it goes on listing a killed node, which would bar the next start.
"""

import hashlib
import os
import socket
import time

from servobus.errors import Refused

_PREDECESSOR_ENDS_IN = 2.0
_PAUSE = 0.05


def claim(namespace: str) -> socket.socket:
    """Held until it is closed or its process ends. Nothing listens on the socket."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0") or "0"
    place = f"the namespace /{namespace.strip('/')} of ROS domain {domain}"
    name = f"\0servobus-manager-{hashlib.sha256(os.fsencode(place)).hexdigest()[:32]}"
    sign = socket.socket(socket.AF_UNIX)
    end = time.monotonic() + _PREDECESSOR_ENDS_IN
    while time.monotonic() < end:
        try:
            sign.bind(name)
        except OSError:
            time.sleep(_PAUSE)
        else:
            return sign
    sign.close()
    raise Refused(f"A machine is up already in {place}. End it, or choose another namespace.")
