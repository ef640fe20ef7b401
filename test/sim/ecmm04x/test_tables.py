"""The tables and figures of the ECMM04x's manual that test_unit leaves out."""

import struct

import pytest
from support.ethercat_bench import EthercatBench, joint

from servobus.sim.bus import Fault
from servobus.sim.ecmm04x.chip import PulseGenerator, Ramps
from servobus.sim.ecmm04x.words import Error

SAVE, LOAD = 0x65766173, 0x64616F6C
REACHED, ACK = 0x400, 0x1000
STORED = {
    (0x605C, 0, "h"): -2, (0x605D, 0, "h"): -2, (0x6060, 0, "b"): 6, (0x6065, 0, "I"): 11,
    (0x6067, 0, "I"): 12, (0x607C, 0, "i"): 13, (0x607D, 1, "i"): -14, (0x607D, 2, "i"): 15,
    (0x607F, 0, "I"): 8000, (0x6081, 0, "I"): 16, (0x6083, 0, "I"): 17, (0x6084, 0, "I"): 18,
    (0x6098, 0, "b"): 24, (0x6099, 1, "I"): 20, (0x6099, 2, "I"): 19, (0x609A, 0, "I"): 21,
    (0x2000, 0, "I"): 5, (0x2002, 0, "H"): 8, (0x2003, 0, "H"): 1, (0x2004, 0, "H"): 4,
    (0x2005, 0, "H"): 2, (0x2006, 0, "H"): 15,
}  # fmt: skip


def operating():
    bench = EthercatBench(joint())
    bench.operate()
    return bench


def send(bench, control, mode=1, target=0, velocity=0, seconds=0.004):
    """Gives the statusword, the mode display, the pulses sent and their rate."""
    struct.pack_into("<Hbii", bench.outputs[0], 0, control, mode, target, velocity)
    bench.run(seconds)
    return struct.unpack_from("<Hbi4xi", bench.inputs[0])


def test_identity_and_process_image_of_section_4_2_1():
    bench = EthercatBench(joint())
    assert bench.read(0x1000) == 0x00010000
    assert bench.finish("sdo_read", 0, 0x1008, 0)[1] == b"AECAT-AXIS4"
    assert [bench.read(0x1018, sub) for sub in range(5)] == [4, 0x58F, 0x00040001, 0, 0]
    assert [bench.read(0x1C12, sub) for sub in range(1, 5)] == [0x1600, 0x1601, 0x1602, 0x1603]
    assert [bench.read(0x1C13, sub) for sub in range(1, 5)] == [0x1A00, 0x1A01, 0x1A02, 0x1A03]
    assert bench.map()["sizes"] == [[60, 116]]


def test_the_remaining_factory_values_and_the_list_of_homing_methods():
    bench = EthercatBench(joint())
    zero = (0x1001, 0x607A, 0x607C, 0x60B0, 0x60F4, 0x60FE, 0x2003, 0x2004, 0x2006, 0x200A, 0x200B)
    assert {bench.read(index) for index in (*zero, 0x2011, 0x2014)} == {0}
    assert bench.read(0x6066) & 0xFFFF == 65535
    assert [bench.read(0x607D, sub) for sub in range(3)] == [2, 0, 0]
    assert [bench.read(0x6099, sub) for sub in range(3)] == [2, 3000, 10]
    methods = (1, 2, 7, 8, 11, 12, 17, 18, 24, 28, 35)
    assert [bench.read(0x60E3, sub) for sub in range(12)] == [11, *(0x300 + m for m in methods)]


def test_outputs_are_packed_without_padding():
    bench = operating()
    bench.outputs[0][45:] = bytes.fromhex("1f00016079feff8813000000000000")
    bench.run()
    assert [bench.read(i) for i in (0x7840, 0x7860, 0x787A, 0x78FF)] == [31, 1, -100000, 5000]


def test_what_table_4_2_1_1_lists_is_stored_until_it_is_restored():
    bench = EthercatBench(joint(readings={"store_time": 0.01}))

    def after_a_restart():
        bench.sim.inject("j0", Fault.POWER_CYCLE)
        bench.call("config_init")
        return {key: bench.read(*key[:2]) for key in STORED}

    factory = after_a_restart()
    assert (bench.read(0x1010, 1), bench.read(0x1011, 1)) == (1, 1)
    assert not any(bench.write(*key, value) for key, value in STORED.items())
    assert bench.write(0x1010, 1, "I", SAVE) == 0
    assert after_a_restart() == STORED
    assert bench.write(0x1011, 1, "I", 1)
    assert bench.write(0x1011, 1, "I", LOAD) == 0
    assert after_a_restart() == factory


@pytest.mark.parametrize(
    ("words", "state", "motor_and_servo"),
    [
        ((6,), 0x21, 0b00),  # transition 2
        ((6, 7), 0x23, 0b01),  # 3
        ((6, 7, 15), 0x27, 0b11),  # 4
        ((6, 15, 7), 0x23, 0b01),  # 5
        ((6, 7, 6), 0x21, 0b00),  # 6
        ((6, 0), 0x40, 0b00),  # 7
        ((6, 15, 6), 0x21, 0b00),  # 8
        ((6, 15, 0), 0x40, 0b00),  # 9
        ((6, 7, 0), 0x40, 0b00),  # 10
    ],
)
def test_transitions_of_table_4_3_1_2(words, state, motor_and_servo):
    bench = operating()
    assert [send(bench, word)[0] for word in words][-1] & 0x6F == state
    assert bench.read(0x2013) >> 1 & 3 == motor_and_servo


@pytest.mark.parametrize(
    ("code", "register"),
    [(0x8611, 1), (0x8500, 1), (0x5530, 0x80), (0x6310, 0x80), (0x6320, 0x80), (0xFF00, 0x80)],
)
def test_errors_of_table_6_1_1_ramp_down_and_are_reset(code, register):
    """Transitions 13 to 15."""
    bench = operating()
    for word in (6, 15):
        send(bench, word, mode=3, velocity=2000, seconds=0.06)
    bench.sim.devices[0].axes[0].trip(Error(code))
    for state, seconds in ((0x0F, 0.004), (0x08, 0.06)):
        status, mode, *_ = send(bench, 15, mode=3, seconds=seconds)
        assert (status & 0x6F, mode) == (state, 0)
    assert (bench.read(0x603F) & 0xFFFF, bench.read(0x1001) & 0xFF) == (code, register)
    assert send(bench, 0x80)[0] & 0x6F == 0x40


@pytest.mark.parametrize(("control", "stops"), [(0x0F, True), (0x2F, False)])
def test_a_second_target_waits_or_takes_over_as_in_figures_4_3_5_1_to_3(control, stops):
    bench = operating()
    send(bench, 6)
    send(bench, 15)
    assert send(bench, 0x1F, target=1000)[0] & ACK
    assert not send(bench, 0x0F, target=1000, seconds=0.05)[0] & (ACK | REACHED)
    assert send(bench, control | 0x10, target=2000)[0] & ACK
    seen = [send(bench, control, target=2000, seconds=0.002) for _ in range(400)]
    assert bool(seen[1][0] & ACK) == stops
    assert (min(rate for *_, pulses, rate in seen if 900 < pulses < 1100) < 200) == stops
    assert {pulses for status, _, pulses, _ in seen if status & REACHED} == {2000}


def test_entering_pv_with_a_target_of_zero_moves_nothing():
    """§4-3-6."""
    bench = operating()
    send(bench, 6)
    send(bench, 15)
    assert send(bench, 15, mode=3, seconds=0.1)[1:] == (3, 0, 0)


@pytest.mark.parametrize(
    ("multiplier", "start", "speed", "rate", "seconds"),
    [
        (1, 10, 3000, 100, 0.072998047),
        (1, 1, 8191, 8191, 16.378000488),
        (1000, 1000, 8191000, 1, 0.001999512),
    ],
)
def test_the_gentlest_and_steepest_ramps_of_section_5_3_1(multiplier, start, speed, rate, seconds):
    chip = PulseGenerator()
    chip.feed(speed, Ramps.of(start, multiplier, rate, rate, False))
    chip.run(seconds - 1e-6)
    assert chip.main_status == 0x09
    chip.run(2e-6)
    assert (chip.main_status, chip.velocity) == (0x05, speed)
