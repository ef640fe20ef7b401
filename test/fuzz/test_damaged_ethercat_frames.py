"""The answers that we parse ourselves on EtherCAT. Unix sockets stand in for the interface."""

import socket
from contextlib import closing

import pytest
from support.damage import attempts, damaged_bytes
from support.machines import single

from servobus.buses.ethercat.direct import SocketCalls
from servobus.buses.ethercat.side_socket import SideSocket
from servobus.errors import BusError
from servobus.sim.build import simulate

STATION_ADDRESS, FIRST_STATION = 0x0010, b"\x01\x10"


class Interface(socket.socket):
    def bind(self, address):
        """It is connected already. The kernel's filter works on it all the same."""


class Wire:
    def __init__(self, side, near, far):
        self.side, self.near, self.far = side, near, far
        sim = simulate(single("faulhaber-ecat"), "ecat")
        sim.wire()("config_init")
        self._chain = sim.chain

    def read(self, size, answers=lambda answer: [answer]):
        """`answers` makes what comes back out of the slave's true answer."""
        reading = self.side.read(0, STATION_ADDRESS, size)
        next(reading)
        for frame in answers(self._chain.frame(self.far.recv(2048))):
            self.far.send(frame)
        for _ in range(10):
            try:
                next(reading)
            except StopIteration as end:
                return end.value
        raise AssertionError("the read did not end")


@pytest.fixture
def wire(monkeypatch):
    ours, far = socket.socketpair(type=socket.SOCK_DGRAM)
    with far, Interface(fileno=ours.detach()) as near, socket.socket(socket.AF_UNIX) as soems:
        with monkeypatch.context() as patch:
            patch.setattr(socket, "socket", lambda *_: near)
            side = SideSocket("ecat0", soems)
        yield Wire(side, near, far)


def test_a_damaged_frame_gives_a_whole_value_or_none_and_spoils_no_later_read(wire):
    outcomes = set()
    for chance in attempts(400):

        def damaged(answer, chance=chance):
            noise = answer[:18] + chance.randbytes(chance.choice([0, 1, 42, 3000]))
            return [noise, damaged_bytes(chance, answer, cut=0.5)]

        size = chance.choice([1, 6, 64])
        data = wire.read(size, damaged)
        assert not data or len(data) == size
        outcomes.add(data and "value")
        assert wire.read(2) == FIRST_STATION
    assert outcomes == {"value", b"", None}


def test_a_frame_that_is_cut_short_is_not_taken_for_a_missing_slave(wire):
    assert {wire.read(2, lambda answer, n=n: [answer[:n]]) for n in range(1, 30)} == {None}


def test_a_storm_of_frames_does_not_hold_up_a_step(wire, monkeypatch):
    """As when a switch on the interface has a loop."""
    taken = 0

    def endless(_, size):
        nonlocal taken
        taken += 1
        assert taken < 1000
        return bytes(60)

    monkeypatch.setattr(Interface, "recv", endless)
    assert [wire.read(2), wire.read(2)] == [None, None]


def test_a_damaged_line_of_the_direct_link_is_a_result_or_a_bus_error(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("s") / "s")
    lines = [
        b'{"result": [3, [{"hex": "00ff"}], 7]}',
        b'{"error": "no"}',
        b'{"result": {"hex": 1}}',
    ]
    lines += [b"{}", b"[]", b"1", b"null", b'"error"', b"[" * 5000]
    outcomes = set()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen()
        with closing(SocketCalls(path)) as call, listener.accept()[0] as simulator:
            for chance in attempts(300):
                line = chance.choice(lines)
                line = damaged_bytes(chance, line) if chance.random() < 0.7 else line
                simulator.sendall(line.replace(b"\n", b"") + b"\n")
                try:
                    call("exchange", [])
                    outcomes.add("result")
                except BusError:
                    outcomes.add("error")
                simulator.recv(100)
    assert outcomes == {"result", "error"}
