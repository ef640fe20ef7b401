"""Damaged and foreign CAN frames end in one of our own errors."""

import random

import can
import pytest
from support.cia402_bench import Bench
from support.damage import attempts, damaged_bytes
from support.machines import joint, machine_of
from support.rig import Rig
from support.rules import refuses_a_round_of_work

from servobus.errors import ServobusError


class GarblingAdapter(can.BusABC):
    """From the first frame of the bring-up on, where the answers decide the layout."""

    def __init__(self, wire, chance):
        super().__init__("garbling")
        self._is_shutdown = True
        self._wire, self._chance = wire, chance
        self._share = chance.choice([0.01, 0.2, 0.05])

    def send(self, msg, timeout=None):
        self._wire.send(msg)

    def recv(self, timeout=None):
        frame = self._wire.recv()
        if frame is not None and self._chance.random() < self._share:
            # An SDO answer with another header is only ignored, and waited for.
            kept = 4 if 0x580 < frame.arbitration_id < 0x600 and self._chance.random() < 0.9 else 0
            data = damaged_bytes(self._chance, frame.data[kept:], cut=0.0 if kept else 0.3)
            frame.data = frame.data[:kept] + data
        return frame


@pytest.mark.parametrize("kind", ["faulhaber-can", "smartris", "generic-can"])
def test_garbled_can_frames_never_keep_the_torque_on(kind):
    refusals = 0
    for chance in attempts(1):
        rig = Rig(machine_of({"j": joint(kind)}, rate=100))
        lane = rig.lane("j")
        lane.cycle._wire = lambda lane=lane, chance=chance: GarblingAdapter(lane.sim.wire(), chance)
        refusals += refuses_a_round_of_work(rig)
    assert refusals


@pytest.mark.parametrize("seed", range(4))
def test_garbage_frames_raise_nothing_but_our_own_errors(seed):
    bench, dice = Bench().bring_up(), random.Random(seed)
    identifiers = [0x000, 0x080, 0x081, 0x181, 0x281, 0x381, 0x581, 0x581, 0x581, 0x701, 0x77F]
    inbox, recv = [], bench.wire.recv
    bench.wire.recv = lambda timeout: inbox.pop() if inbox else recv(timeout)
    task, size = bench.drive.history(), len(bench.master.inputs)
    for _ in range(600):
        for _ in range(dice.randrange(6)):
            data = bytearray(dice.randbytes(dice.choice([0, 1, 2, 7, 8, 8, 8, 12, 64])))
            if len(data) == 8 and dice.random() < 0.5:
                data[1:4] = b"\x08\x10\x00"
            if data == b"\0":
                continue
            inbox.append(
                can.Message(
                    arbitration_id=dice.choice([*identifiers, dice.randrange(0x800)]),
                    is_extended_id=dice.random() < 0.1,
                    is_remote_frame=dice.random() < 0.1,
                    data=data,
                )
            )
        try:
            bench.step(task)
        except (StopIteration, ServobusError):
            task = bench.port.upload(0x1008, 0, 0.05)
        bench.drive.status()
    assert len(bench.master.inputs) == size
    assert bench.master.statistics()["malformed_frames"] > 0
    assert not bench.truth.powered
    task.close()
    bench.run(0.2)
    assert bench.read(0x1018, 1) == 0x147
