"""The simulated ECMM04x against its manual's examples. Positions are in pulses."""

import itertools
import struct
from collections import namedtuple

import pytest
from support.ethercat_bench import EthercatBench, joint

from servobus.sim.bus import Fault
from servobus.sim.ecmm04x.chip import PulseGenerator, Ramps

Inputs = namedtuple("Inputs", "status mode command actual velocity switches cause main sub pins")
REACHED, LIMIT, ACK, ERROR = 0x400, 0x800, 0x1000, 0x2000
PP, PV, HM = 1, 3, 6
SWITCHES = {"negative": -0.003, "positive": 0.003, "home": [0.001, 0.0016]}


class Unit(EthercatBench):
    def __init__(self, mode, position=0.0, axis=0, switches=None, **readings):
        sim = {"position": position, "switches": switches or {}, "readings": readings}
        super().__init__(joint(axis=axis, **sim))
        self.axis, self.sent = axis, {"control": 0, "mode": mode, "target": 0, "velocity": 0}
        self.operate()
        for control in (0x06, 0x0F):
            self.send(control=control)

    def send(self, seconds=0.004, **outputs):
        self.sent |= outputs
        struct.pack_into("<Hbii", self.outputs[0], 15 * self.axis, *self.sent.values())
        self.run(seconds)
        return Inputs._make(struct.unpack_from("<HbiiiIIHHH", self.inputs[0], 29 * self.axis))

    def go(self, target, control=0x0F):
        assert self.send(target=target, control=control | 0x10).status & ACK
        return self.send(control=control)

    def until(self, condition):
        for _ in range(3000):
            if condition(seen := self.send(0.002)):
                return seen
        raise AssertionError("it never happened")

    @property
    def true(self):
        return self.sim.truth("j0").position * 1e6


@pytest.mark.parametrize("axis", range(4))
def test_factory_values_and_maps(axis):
    bench, base = EthercatBench(joint()), 0x800 * axis
    factory = {
        0x605B: -1, 0x605C: -1, 0x605E: -1, 0x6065: 32767, 0x6067: 100, 0x607F: 8191, 0x6081: 5000,
        0x6083: 100, 0x6084: 100, 0x6098: 35, 0x609A: 100, 0x60FF: 5000, 0x6502: 0x25, 0x2000: 10,
        0x2001: 1, 0x2005: 3, 0x2002: 0, 0x2012: 0, 0x2013: 0, 0x2015: 0, 0x603F: 0,
    }  # fmt: skip
    assert {index: bench.read(index + base) for index in factory} == factory
    assert [bench.read(0x1600 + axis, sub) - (base << 16) for sub in range(1, 6)] == [
        0x60400010, 0x60600008, 0x607A0020, 0x60FF0020, 0x60FE0020,
    ]  # fmt: skip
    assert [bench.read(0x1A00 + axis, sub) - (base << 16) for sub in range(1, 11)] == [
        0x60410010, 0x60610008, 0x60620020, 0x60640020, 0x606C0020, 0x60FD0020, 0x200A0020,
        0x20110010, 0x20120010, 0x20130010,
    ]  # fmt: skip
    assert [bench.read(0x60E3 + base, sub) for sub in (1, 9, 10, 11)] == [
        0x301,
        0x318,
        0x31C,
        0x323,
    ]


def test_multiplier_follows_table_5_3_1_2():
    bench = EthercatBench(joint())
    table = {8191: 1, 8192: 2, 16383: 4, 40955: 5, 81911: 20, 819101: 125, 8191000: 1000}
    for top, multiplier in table.items():
        bench.write(0x607F, 0, "I", top)
        assert bench.read(0x2001) == multiplier


@pytest.mark.parametrize(
    ("multiplier", "start", "speed", "rate", "s_curve", "seconds"),
    [
        (1, 10, 5000, 100, False, 0.121826172),
        (1, 10, 5000, 100, True, 0.243652344),
        (20, 20, 81940, 250, False, 0.25),
        (100, 100, 204900, 500, True, 0.5),
    ],
)
def test_ramp_times_follow_section_5_3_1(multiplier, start, speed, rate, s_curve, seconds):
    chip = PulseGenerator()
    chip.feed(speed, Ramps.of(start, multiplier, rate, rate, s_curve))
    chip.run(seconds - 1e-6)
    assert chip.main_status == 0x09
    assert chip.position == pytest.approx(seconds * (start + speed) / 2, abs=0.3)
    chip.run(2e-6)
    assert (chip.main_status, chip.velocity) == (0x05, speed)


def test_states_and_the_mode_display():
    unit = Unit(PV)
    seen = [unit.send(control=control) for control in (7, 6, 0, 15, 6, 7, 15, 0)]
    assert [each.status & 0x6F for each in seen] == [0x23, 0x21, 0x40, 0x40, 0x21, 0x23, 0x27, 0x40]
    assert [each.mode for each in seen] == [0, 0, 0, 0, 0, 0, 3, 0]


def test_set_points_of_figure_4_3_5_4():
    unit = Unit(PP, axis=2)
    assert not unit.go(1000).status & (ACK | REACHED)
    assert unit.go(3000).status & ACK
    assert unit.until(lambda seen: not seen.status & ACK).command == 1000
    unit.go(9000)
    assert unit.go(8000).status & ACK
    assert not unit.go(4000, 0x2F).status & ACK
    assert unit.until(lambda seen: seen.status & REACHED).command == 4000
    unit.run(0.05)
    assert unit.true == pytest.approx(4000, abs=0.5)
    assert ["discarded" in text for text in unit.sim.violations] == [True]


@pytest.mark.parametrize(("wait", "target"), [(0.1, -500), (0.45, 5000)])
@pytest.mark.parametrize(
    ("reading", "bits"), [("limit_bit", LIMIT), ("silent", 0), ("fault", 8), ("reverses", 0)]
)
def test_a_target_behind_or_while_slowing_is_refused(wait, target, reading, bits):
    unit = Unit(PP, refused_retarget=reading)
    unit.go(2000)
    unit.run(wait)
    unit.send(target=target, control=0x3F)
    seen = unit.until(lambda seen: not seen.main)
    assert seen.status & (LIMIT | 8) == bits
    if reading != "fault":
        assert seen.command == (target if reading == "reverses" else 2000)


def test_velocity_of_figure_4_3_6_1_and_the_drivers_lag():
    unit = Unit(PV)
    seen = unit.send(0.2, velocity=4000)
    assert (seen.velocity, seen.status & (ACK | REACHED)) == (4000, ACK | REACHED)
    assert seen.command - unit.true == pytest.approx(4, abs=1)
    assert unit.send(mode=PP).mode == PV
    assert unit.until(lambda seen: seen.mode == PP).velocity == 0
    assert unit.send(0.2, mode=PV, velocity=-2000).velocity == -2000
    assert unit.send(0.1, control=0x0B).velocity == -2000
    assert "quick stop" in unit.sim.violations[0]
    assert unit.send(control=0x07).status & 0x6F == 0x27
    assert unit.until(lambda seen: seen.status & 0x6F == 0x23).cause == 0x10


@pytest.mark.parametrize(
    ("reading", "speeds"),
    [
        ("live", [1000, 2000, -1000, 0]),
        ("latched", [0, 0, 0, 0]),
        ("from_rest", [1000] * 4),
        ("no_reversal", [1000, 2000, 2000, 0]),
        ("no_zero", [1000, 2000, -1000, -1000]),
    ],
)
def test_live_changes_of_velocity(reading, speeds):
    unit = Unit(PV, velocity_changes=reading)
    assert [unit.send(0.1, velocity=each).velocity for each in (1000, 2000, -1000, 0)] == speeds


@pytest.mark.parametrize(
    ("reading", "speed", "powered"),
    [("runs_on", 0.003, True), ("stops", 0, True), ("disables", 0, False)],
)
def test_without_its_master(reading, speed, powered):
    unit = Unit(PV, without_master=reading)
    unit.send(0.1, velocity=3000)
    unit.wait(0.5)
    truth = unit.sim.truth("j0")
    assert (truth.velocity, truth.powered) == (pytest.approx(speed, abs=1e-5), powered)


@pytest.mark.parametrize(
    ("reading", "abort", "error", "speed"),
    [("fault", 0, 0x6320, 0), ("abort", 0x06090030, 0, 500), ("clamp", 0, 0, 500)],
)
def test_a_rate_out_of_range(reading, abort, error, speed):
    unit = Unit(PV, out_of_range=reading)
    assert unit.write(0x6084, 0, "I", 40960) == abort
    assert (unit.send(0.1, velocity=500).velocity, unit.read(0x603F)) == (speed, error)
    assert unit.sim.violations == ["slave 0: axis X: 0x6084 is out of range"]


def test_a_jam_shows_only_with_the_encoder_selected():
    unit = Unit(PV)
    unit.write(0x6065, 0, "I", 50)
    unit.write(0x6066, 0, "H", 20)
    unit.sim.inject("j0", Fault.BLOCK)
    assert unit.send(0.2, velocity=1000).actual > 150
    unit.write(0x2002, 0, "H", 8)
    seen = unit.send(0.1)
    assert (seen.actual, seen.status & 0x6F, unit.read(0x1001)) == (0, 0x08, 1)
    assert unit.read(0x603F) & 0xFFFF == 0x8611


@pytest.mark.parametrize(("faults", "state"), [(True, 0x08), (False, 0x27)])
@pytest.mark.parametrize("fault", [Fault.FAULT, Fault.STO])
def test_the_drivers_alarm_cuts_the_pulses(fault, faults, state):
    unit = Unit(PV, alarm_faults=faults)
    unit.send(0.1, velocity=1000)
    unit.sim.inject("j0", fault)
    seen = unit.send(control=0x8F)
    assert (seen.status & 0x6F, seen.switches, seen.cause, seen.main) == (state, 1 << 16, 0x40, 0)
    assert not unit.sim.truth("j0").powered


def test_limits_act_only_once_switched_on():
    unit = Unit(PV)
    unit.sim.inject("j0", Fault.LIMIT_POSITIVE)
    seen = unit.send(0.1, velocity=1000)
    assert (seen.velocity, seen.switches, seen.sub & 3) == (1000, 2, 1)
    unit.write(0x2003, 0, "H", 1)
    seen = unit.send()
    assert (seen.velocity, seen.cause, seen.status & LIMIT) == (0, 2, LIMIT)
    assert unit.send(0.1, velocity=-1000).velocity == -1000


@pytest.mark.parametrize(
    ("method", "start", "directions", "end"),
    [
        (1, 0, "-+", -2750), (2, 0, "+-", 2250), (17, 0, "-+-", -3000), (18, 0, "+-+", 3000),
        (7, 0, "+-", 250), (7, 1300, "-+-", 250), (7, 2500, "+-+-", 250),
        (8, 0, "+", 1250), (8, 1300, "-+", 1250), (8, 2500, "+-+", 1250),
        (11, 2500, "-+", 2250), (11, 1300, "+-+", 2250), (11, 0, "-+-+", 2250),
        (12, 2500, "-", 1250), (12, 1300, "+-", 1250), (12, 0, "-+-", 1250),
        (24, 0, "+-+", 1000), (24, 1300, "-+", 1000), (24, 2500, "+-+", 1000),
        (28, 2500, "-+-", 1600), (28, 1300, "+-", 1600), (28, 0, "-+-", 1600),
        (35, 700, "", 700),
    ],
)  # fmt: skip
def test_homing_paths_of_section_4_3_7(method, start, directions, end):
    unit = Unit(HM, position=start / 1e6, switches=SWITCHES)
    for setting in ((0x2003, 0, "H", 1), (0x6098, 0, "b", method), (0x6099, 2, "I", 1000)):
        unit.write(*setting)
    unit.write(0x607C, 0, "i", 77)
    speeds = [unit.send(control=0x1F).velocity]
    seen = unit.until(lambda seen: speeds.append(seen.velocity) or seen.status & REACHED)
    signs = ("+" if speed > 0 else "-" for speed in speeds if speed)
    assert "".join(sign for sign, _ in itertools.groupby(signs)) == directions
    assert (seen.status & 0x3400, seen.command, seen.actual) == (0x1400, 77, 77)
    assert unit.true == pytest.approx(end, abs=2.5)
    assert not unit.send(control=0x0F).status & ACK


def test_homing_is_cancelled_by_the_start_bit_and_fails_between_two_limits():
    unit = Unit(HM, switches={**SWITCHES, "home": [0.01, 0.011]})
    unit.write(0x2003, 0, "H", 1)
    unit.write(0x6098, 0, "b", 24)
    unit.send(0.1, control=0x1F)
    seen = unit.send(0.1, control=0x0F)
    assert (seen.status & 0x3400, seen.main) == (0, 0)
    unit.send(control=0x1F)
    assert unit.until(lambda seen: seen.status & REACHED).status & 0x3400 == ERROR | REACHED


def test_a_power_cycle_keeps_what_was_stored_and_loses_the_position():
    unit = Unit(PP, position=0.001, store_time=0.05)
    assert unit.send().actual == 1000
    unit.write(0x6081, 0, "I", 123)
    unit.write(0x60B0, 0, "i", 5)
    assert unit.write(0x1010, 1, "I", 1)
    assert unit.write(0x1011, 1, "I", 0x64616F6C)
    assert unit.write(0x1010, 1, "I", 0x65766173) == 0
    unit.sim.inject("j0", Fault.POWER_CYCLE)
    unit.call("config_init")
    assert [unit.read(index) for index in (0x6081, 0x60B0, 0x6064)] == [123, 0, 0]


def test_interpolation_is_reported_and_moves_nothing():
    unit = Unit(PP)
    assert unit.send(0.1, target=1000, control=0x181F).command == 0
    assert "interpolation" in unit.sim.violations[0]
