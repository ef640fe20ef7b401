"""The socketcand hub, and what `open_transport` refuses."""

import contextlib
import random
import select
import socket
import time

import can
import pytest
from support.can_bench import CanBench, running_smartris

from servobus.errors import BadInput
from servobus.sim.canopen import vcan
from servobus.sim.canopen.transport import open_transport


@contextlib.contextmanager
def serving(bench):
    with contextlib.closing(open_transport(bench.sim, bench.sim.settings, private=True)) as hub:
        yield hub


@pytest.fixture
def hub():
    with serving(CanBench()) as hub:
        yield hub


def hear(hub, client, until):
    heard, deadline = b"", time.monotonic() + 10
    while until not in heard:
        assert time.monotonic() < deadline, heard
        select.select([client, *hub.descriptors()], [], [], 0.05)
        hub.pump()
        if select.select([client], [], [], 0)[0]:
            heard += client.recv(1 << 16)
    return heard


def connect(hub):
    client = socket.create_connection(("127.0.0.1", hub.port))
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    assert hear(hub, client, b">") == b"< hi >"
    for request in (b"< open can0 >", b"< rawmode >"):
        client.sendall(request)
        assert hear(hub, client, b">") == b"< ok >"
    return client


def test_clients_hear_each_other_and_the_drives_but_not_themselves(hub):
    with connect(hub) as master, connect(hub) as listener:
        listener.sendall(b"< send 123 0  >")
        hear(hub, master, b"frame 123")
        for part in (b"< send 601 8 40 0 1", b"0 0 0 0 0 0 >"):
            master.sendall(part)
            hub.pump()
        assert b"frame 601" not in hear(hub, master, b"4300100092017aff >")
        assert b"4000100000000000" in hear(hub, listener, b"4300100092017aff >")


def test_a_length_without_data_is_a_remote_frame(hub):
    with connect(hub) as master:
        master.sendall(b"< send 000 2 1 1 >< send 281 6  >")
        assert hear(hub, master, b"frame 281").endswith(b" 501000000000 >")


def test_another_channel_is_not_opened(hub):
    with socket.create_connection(("127.0.0.1", hub.port)) as client:
        client.sendall(b"< open can7 >< rawmode >")
        assert b"ok" not in hear(hub, client, b"unknown command")


def test_garbage_and_vanishing_clients_leave_it_serving(hub):
    rng = random.Random(29536)
    words = [b"<", b">", b"< send", b"123", b"-1", b"fff", b"8", b"1ff", b"\xff\0", b"x" * 300]
    for _ in range(20):
        with connect(hub) as client:
            client.sendall(b" ".join(rng.choices(words, k=300)) + rng.randbytes(500))
            hub.pump()
    with connect(hub) as master:
        master.sendall(b"<<< send 601 8 40 0 10 0 0 0 0 0 >")
        hear(hub, master, b"4300100092017aff")
        assert len(hub.descriptors()) == 2


def test_cycles_that_waited_through_a_stall_keep_their_pace_and_the_guard():
    bench = running_smartris(100, guarding_starts="at_once")
    bench.map_pdo(0x1402, 0x401, 1, 0x60FF0020)
    for index, value in ((0x1017, 0), (0x100C, 10), (0x100D, 2)):
        bench.write(index, 0, value)
    bench.nmt(1)
    with serving(bench) as hub, connect(hub) as master:
        master.sendall(b"< send 401 4 64 0 0 0 >< send 701 1  >< send 080 0  >" * 50)
        select.select(hub.descriptors(), [], [], 5)
        assert hub.catch_up(0.2, bench.run)
    assert (bench.sim.violations, bench.emergencies()) == ([], [])


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        ({"interface": "pcan"}, "cannot stand behind the interface pcan"),
        ({"interface": "socketcan", "channel": "lo"}, "lo is not a vcan|iproute2"),
        ({"interface": "socketcan", "channel": "nosuchcan"}, "does not exist|iproute2"),
        # None of these has a port, so nothing is opened even if the check of the host fails.
        ({"interface": "socketcand"}, "loopback only"),
        ({"interface": "socketcand", "options": {"host": "192.0.2.1"}}, "loopback only"),
        ({"interface": "socketcand", "options": {"host": "localhost"}}, "from 1 to 65535"),
    ],
)
def test_anything_but_loopback_or_a_vcan_is_refused(bus, message):
    sim = CanBench(**bus).sim
    with pytest.raises(BadInput, match=message):
        open_transport(sim, sim.settings, private=False)


def test_a_port_in_use_is_named(hub):
    sim = CanBench(interface="socketcand", options={"host": "127.0.0.1", "port": hub.port}).sim
    with pytest.raises(BadInput, match=f"port {hub.port} on 127.0.0.1 is in use"):
        open_transport(sim, sim.settings, private=False)


def test_frames_cross_to_and_from_a_vcan(monkeypatch):
    """python-can's virtual bus stands in for the kernel's, which needs root to make."""
    virtual = can.Bus
    monkeypatch.setattr(vcan, "kind_of", lambda interface: "vcan")
    monkeypatch.setattr(can, "Bus", lambda channel, *_, **__: virtual(channel, "virtual"))
    bench = CanBench(interface="socketcan", channel="vcan0")
    bench.write(0x1017, 0, 0)
    transport = open_transport(bench.sim, bench.sim.settings, private=False)
    with contextlib.closing(transport), virtual("vcan0", "virtual") as master:
        master.send(can.Message(arbitration_id=0x701, is_extended_id=False, is_remote_frame=True))
        assert transport.pump()
        answer = master.recv(0)
    assert (answer.arbitration_id, answer.is_extended_id, answer.data) == (0x701, False, b"\x7f")
