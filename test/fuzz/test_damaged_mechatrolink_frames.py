"""Damaged answers of the master card, and of the stations behind it."""

import contextlib
import random

import pytest
from support.damage import attempts
from support.mechatrolink_bench import Bench, hiwin

from servobus.core.drive import Mode
from servobus.errors import ServobusError


class Garbler:
    """Changes bytes of the answers, and cuts, repeats and drops some."""

    def __init__(self, wire, seed):
        self.wire, self.random, self.share = wire, random.Random(seed), 0.0
        self.send, self.close, self.last = wire.send, wire.close, b""

    def recv(self, size):
        if self.random.random() < self.share / 4:
            return self.last
        data = bytearray(self.wire.recv(size))
        if self.random.random() < self.share:
            for _ in range(self.random.randrange(4)):
                data[self.random.randrange(len(data))] = self.random.randrange(256)
            if self.random.random() < 0.2:
                del data[self.random.randrange(len(data)) :]
        self.last = bytes(data)
        return self.last


@pytest.mark.parametrize("seed", range(24))
def test_garbled_answers_end_in_our_own_errors_and_never_keep_the_torque_on(seed):
    garbler = None

    def wrap(wire):
        nonlocal garbler
        garbler = Garbler(wire, seed)
        return garbler

    bench = Bench(hiwin({"frame_size": (32, 48)[seed % 2]}), wrap=wrap)
    drive = bench.drive
    steps = [
        bench.bring_up,
        lambda: bench.do(drive.enable(Mode.VELOCITY)),
        lambda: bench.run(0.2),
        lambda: bench.do(drive.diagnose()),
        lambda: bench.do(drive.history()),
        lambda: bench.do(drive.reset_fault()),
    ]
    with contextlib.suppress(ServobusError):
        for number, step in enumerate(steps):
            garbler.share = 0.3 if number >= seed % 3 else 0.0
            step()
            drive.status()
    with contextlib.suppress(ServobusError):
        bench.do(bench.master.stop())
    bench.master.close()
    bench.idle(bench.bus.watchdog)
    assert not bench.truth.powered
    assert abs(bench.truth.position) < 1e-3


def test_a_garbled_scan_lists_the_stations_or_ends_in_our_own_error():
    listed = 0
    for chance in attempts(10):
        bench = Bench()
        garbler = Garbler(bench.sim.wire(), chance.random())
        garbler.share = chance.choice([0.1, 0.6])
        bench.attach(garbler, joints=[])
        with contextlib.suppress(ServobusError):
            bench.do(bench.master.open())
            listed += len(bench.do(bench.master.scan()))
        assert not bench.truth.powered
    assert listed
