"""The Fast DDS profile with which a process makes its participants.

It has no shared-memory transport. That one sends under a lock that it shares with the receiver,
so a subscriber that is killed or suspended can block the publisher for seconds. UDP cannot.
"""

import os
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from servobus.errors import BadInput

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_NOT_LOCALHOST = ("", "OFF", "SUBNET", "SYSTEM_DEFAULT")  # ROS takes any other word for LOCALHOST

# A lost message holds up all later ones until the next heartbeat, by default for 3 s.
_PROFILES = """<profiles xmlns="http://www.eprosima.com">{participant}
  <data_writer profile_name="servobus" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>100000000</nanosec></heartbeatPeriod></times>
  </data_writer>
</profiles>"""

# Naming a unicast locator, even an empty one, turns multicast discovery off.
_LOCALHOST_PARTICIPANT = """
  <transport_descriptors><transport_descriptor>
    <transport_id>udp</transport_id>
    <type>UDPv4</type>
    <maxInitialPeersRange>32</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="servobus" is_default_profile="true"><rtps>
    <useBuiltinTransports>false</useBuiltinTransports>
    <userTransports><transport_id>udp</transport_id></userTransports>
    <builtin>
      <metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>
      <initialPeersList>{peers}</initialPeersList>
    </builtin>
  </rtps></participant>"""
_PEER = "<locator><udpv4><address>{}</address></udpv4></locator>"


@contextmanager
def our_profile() -> Iterator[None]:
    """Start ROS and make the nodes inside it. Another middleware, or a user's profile, is kept."""
    if not _is_ours_to_set():
        yield
        return
    if (peers := _localhost_peers()) is None:
        participant = ""
        settings = {"FASTDDS_BUILTIN_TRANSPORTS": os.getenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")}
    else:
        # Under LOCALHOST, ROS adds shared memory to any profile. So ours limits the range itself.
        participant = _LOCALHOST_PARTICIPANT.format(peers="".join(map(_PEER.format, peers)))
        settings = {_RANGE: "SYSTEM_DEFAULT", "ROS_LOCALHOST_ONLY": ""}
    with tempfile.NamedTemporaryFile("w", prefix="servobus-dds-", suffix=".xml") as file:
        print(_PROFILES.format(participant=participant), file=file, flush=True)
        with _environment(settings | dict.fromkeys(_PROFILE_VARIABLES, file.name)):
            yield


def _is_ours_to_set() -> bool:
    from rclpy import get_rmw_implementation_identifier

    return (
        not any(map(os.getenv, _PROFILE_VARIABLES))
        and not Path("DEFAULT_FASTRTPS_PROFILES.xml").exists()
        and get_rmw_implementation_identifier() == "rmw_fastrtps_cpp"
    )


def _localhost_peers() -> list[str] | None:
    """The addresses that discovery may reach, or None unless its range is LOCALHOST."""
    if os.getenv("ROS_LOCALHOST_ONLY") == "1":
        return ["127.0.0.1"]
    if os.getenv(_RANGE, "") in _NOT_LOCALHOST:
        return None
    names = filter(None, os.getenv("ROS_STATIC_PEERS", "").split(";"))
    return [*map(_address_of, names), "127.0.0.1"]


def _address_of(peer: str) -> str:
    try:
        return socket.gethostbyname(peer)
    except (OSError, UnicodeError):
        raise BadInput(f"ROS_STATIC_PEERS has {peer!r}, which is no known computer") from None


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)
