import struct

import can
import pytest
from support.device_bench import machine_of

from servobus.sim.build import simulate


class Wire:
    """Raw frames to node 5."""

    def __init__(self):
        self.bus = simulate(machine_of(), "bus")
        self.can, self.now = self.bus.wire(), 0.0

    def exchange(self, can_id, data, seconds=0.002):
        """The last frame heard on each identifier."""
        self.can.send(can.Message(arbitration_id=can_id, data=data, is_extended_id=False))
        for _ in range(round(seconds * 1000)):
            self.now += 0.001
            self.bus.advance(self.now)
        frames = iter(lambda: self.can.recv(0), None)
        return {frame.arbitration_id: bytes(frame.data) for frame in frames}

    def write(self, index, subindex, size, value):
        """The abort code, or 0."""
        request = struct.pack("<BHBI", 0x33 - 4 * size, index, subindex, value)
        return int.from_bytes(self.exchange(0x605, request)[0x585][4:], "little")


@pytest.fixture
def wire():
    wire = Wire()
    yield wire
    wire.can.shutdown()


def test_the_default_pdos_move_the_motor_with_one_frame(wire):
    wire.write(0x6060, 0, 1, 1)
    wire.exchange(0x000, b"\x01\x05")
    assert wire.exchange(0x205, b"\x06\x00")[0x185] == b"\x21\x00"
    wire.exchange(0x205, b"\x0f\x00")
    heard = wire.exchange(0x305, struct.pack("<Hi", 0x1F, 900), seconds=0.3)
    assert struct.unpack("<Hi", heard[0x285]) == (0x1427, 900)
    assert wire.bus.violations == []


def test_a_pdo_has_four_entries_and_no_inhibit_time(wire):
    wire.write(0x1800, 1, 4, 0x80000185)
    wire.write(0x1A00, 0, 1, 0)
    assert wire.write(0x1A00, 4, 4, 0x60610008) == 0
    assert wire.write(0x1A00, 4, 4, 0x233F0010) == 0x06040041
    assert wire.write(0x1A00, 5, 4, 0x60610008) == 0x06090011
    assert wire.write(0x1800, 3, 2, 10) == 0x06090011


def test_a_silent_heartbeat_faults_a_guarded_drive(wire):
    wire.write(0x2400, 4, 4, 0x00030303)
    wire.write(0x1016, 1, 4, 0x7F0032)
    wire.exchange(0x000, b"\x01\x05")
    wire.exchange(0x205, b"\x06\x00")
    wire.exchange(0x205, b"\x0f\x00")
    assert wire.bus.truth("joint0").powered
    assert wire.exchange(0x77F, b"\x05", seconds=0.06)[0x085].hex() == "3081110008000000"
    assert not wire.bus.truth("joint0").powered
