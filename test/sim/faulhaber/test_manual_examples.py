"""The worked examples of "Drive functions" (7000.05048), with its misprints corrected."""

import pytest
from support.device_bench import Bench

from servobus.sim.dictionary import Abort
from servobus.sim.faulhaber.errors import Error
from servobus.sim.faulhaber.pins import scaled

SAVE, LOAD = 0x65766173, 0x64616F6C


def positioning(**keys):
    """With the factory's window of 32 increments, bit 13 would be set during every move."""
    drive = Bench(**keys)
    drive[0x6065] = 100_000
    return drive.enable(1)


def move(drive, target, word):
    drive[0x607A] = target
    drive[0x6040] = word
    assert drive[0x6041] == 0x1027
    drive[0x6040] = 0x0F
    assert drive[0x6041] == 0x0027
    duration = drive.until(lambda: drive[0x606B] != 0) + drive.until(lambda: drive[0x606B] == 0)
    drive.until(lambda: drive[0x6041] == 0x0427)
    return duration


@pytest.mark.parametrize("bus", ["canopen", "ethercat"])
def test_enabling(bus):  # §3.2.1.1
    drive = Bench(bus)
    assert drive[0x6041] == 0x0040
    for word, status in ((0x06, 0x21), (0x07, 0x23), (0x0F, 0x27)):
        assert not drive.mechanism.powered
        drive[0x6040] = word
        assert drive[0x6041] == status
    assert drive.mechanism.powered


def test_fault_reset_is_bit_7_and_switch_on_may_be_skipped():  # §3.2.1.2
    drive = Bench().enable(1)
    drive.device.axis.fault()
    for word, state in ((0x08, 0x08), (0x80, 0x40), (0x06, 0x21), (0x0F, 0x27)):
        drive[0x6040] = word
        assert drive.state == state


def test_absolute_move_and_back():  # §5.2.5.2
    drive = positioning()
    drive.write({0x6083: 1000, 0x6084: 1000})
    for target in (12000, 0):
        assert move(drive, target, 0x1F) == pytest.approx(0.108253, abs=0.002)
        assert drive.mechanism.counts == pytest.approx(target, abs=32)


@pytest.mark.parametrize(("is_peak", "duration"), [(True, 0.429043), (False, 0.342327)])
def test_relative_sin2_move_and_back(is_peak, duration):  # §5.2.5.3
    drive = positioning(readings={"sin2_acceleration_is_peak": is_peak})
    drive.write({0x6083: 100, 0x6084: 100, 0x6086: 1})
    for distance, end in ((12000, 12000), (-12000, 0)):
        assert move(drive, distance, 0x5F) == pytest.approx(duration, abs=0.004)
        assert drive.mechanism.counts == pytest.approx(end, abs=32)


def test_three_set_points_fill_the_buffer():  # §5.2.5.4
    drive = positioning()
    drive.write({0x6083: 100, 0x6084: 100, 0x6086: 1, 0x6068: 100})
    for target, status in ((32678, 0x0027), (34816, 0x0027), (0, 0x1027)):
        drive.offer(target)
        assert drive[0x6041] == status
    drive.offer(99_999)
    assert drive.violations == ["a set-point was offered while the buffer was full"]
    drive.until(lambda: drive[0x6041] == 0x0027)
    assert drive[0x6064] == 32678
    drive.until(lambda: drive[0x6064] == 34816)
    drive.until(lambda: drive[0x6041] == 0x0427)
    assert drive[0x6064] == 0


@pytest.mark.parametrize(
    ("start", "end", "rate", "shape", "duration"),
    [(-4096, 4096, 100, 1, 2.144661), (1000, 5000, 1000, 0, 0.066667)],
)
def test_velocity_changes(start, end, rate, shape, duration):  # §5.3.4
    drive = Bench().enable(3)
    drive[0x60FF] = start
    drive.run(0.2)
    drive.write({0x6083: rate, 0x6084: rate, 0x6086: shape, 0x60FF: end})
    assert not drive[0x6041] & 0x0400
    assert drive.until(lambda: drive[0x606B] == end) == pytest.approx(duration, rel=0.02)
    drive.until(lambda: drive[0x6041] & 0x0400)
    assert drive.mechanism.speed == pytest.approx(end * 4096 / 60, rel=1e-3)


@pytest.mark.parametrize(("option", "travel"), [(0x00, -3400), (0xC0, 200)])
def test_rotary_table_from_350_to_10_degrees(option, travel):  # §5.5.5
    drive = Bench(counts_per_rev=3600, sim={"position": 6.108652})
    drive.write({0x60F2: option, (0x607B, 1): 0, (0x607B, 2): 3599})
    drive.enable(8)[0x607A] = 100
    drive.run(0.5)
    assert drive.mechanism.counts == pytest.approx(3500 + travel, abs=1)
    assert drive[0x6064] == 100


@pytest.mark.parametrize(("counts", "shown"), [(2047, 2047), (2048, -2048), (-2049, 2047)])
def test_range_limits_wrap_the_position(counts, shown):  # §4.3.5.3
    drive = Bench()
    drive.write({(0x607B, 1): -2048, (0x607B, 2): 2047})
    drive.mechanism.counts = counts
    assert drive[0x6064] == shown


@pytest.mark.parametrize(
    ("resolution", "gear", "feed", "divisor", "polarity", "position", "velocity"),
    [
        (4096, 1, 4096, 4096, 0x00, (-12000, -12000), (1000, 1000)),
        (4096, 1, 3600, 3600, 0x00, (1024, 900), (1000, 1000)),
        (2048, 14, 2048, 2048, 0x00, (14000, 1000), (1400, 100)),
        (2048, 1, 1500, 60000, 0x00, (512, 375), (3000, 75)),
        (2048, 14, 1500, 60000, 0x00, (28672, 1500), (-2800, -5)),
        (4096, 1, 18000, 60000, 0x00, (1024, 4500), (1000, 300)),
        (4096, 1, 4096, 4096, 0xC0, (4096, -4096), (1000, -1000)),
    ],
)
def test_factor_group(resolution, gear, feed, divisor, polarity, position, velocity):  # §4.8
    drive = Bench(counts_per_rev=resolution)
    drive.write({(0x6091, 1): gear, (0x6092, 1): feed, (0x6096, 2): divisor, 0x607E: polarity})
    drive.enable(8)[0x607A] = position[1]
    drive.run(1.5)
    assert drive.mechanism.counts == pytest.approx(position[0], abs=0.5)
    assert drive[0x6064] == position[1]
    drive[0x6060] = 9
    drive[0x60FF] = velocity[1]
    drive.run(0.2)
    assert drive.mechanism.speed * 60 / resolution == pytest.approx(velocity[0], rel=1e-3)
    assert drive[0x606C] == velocity[1]


@pytest.mark.parametrize(
    ("raw", "offset", "gain", "result"),
    [
        (16384, 0, 0x10004000, 4096),
        (10000, 0, 0x00010002, 5000),
        (1000, 0, 0x100003E8, 4096),
        (5000, 0, 0x100001F4, 40960),
        (0, -2500, 0x17701388, -3000),
        (0, -2500, 0x10001388, -2048),
        (3277, -16384, 0x27106666, -5000),
        (5000, 0, 0x0BB81388, 3000),
        (5000, 0, 0x03201388, 800),
    ],
)
def test_gain_words(raw, offset, gain, result):  # §4.6.2, §4.7, §5.9 to §5.11
    assert scaled(raw, offset, gain) == result


@pytest.mark.parametrize(
    ("mode", "source", "gain", "shown", "expected"),
    [
        (-2, 4, 0x100001F4, 0x6064, 40960),
        (-3, 3, 0x0BB81388, 0x606C, 3000),
        (-4, 2, 0x03201388, 0x6077, 800),
    ],
)
def test_analog_modes_follow_a_virtual_input(mode, source, gain, shown, expected):  # §4.10.1
    drive = Bench()
    drive.mechanism.jammed = mode == -4
    drive.write({(0x2313, 1): gain, (0x2313, 9): 5000, (0x2313, 10): 1, (0x2331, source): 1})
    drive.enable(mode).run(1.0)
    assert drive[shown] == expected


def test_voltage_mode_turns_the_motor():  # §5.8.4
    drive = Bench().enable(-1)
    drive[0x2341] = 500
    drive.run(0.2)
    assert drive.mechanism.speed == pytest.approx(drive.device.axis.motor.no_load_speed * 5 / 24)


def test_cyclic_torque_runs_up_to_top_speed():  # §5.7.4
    drive = Bench(type="continuous").enable(10)
    drive[0x6071] = 100
    drive.run(2.0)
    assert drive[0x6041] == 0x1027
    assert drive.mechanism.velocity > 1.9 * 600


@pytest.mark.parametrize(("before", "word", "after"), [(0, 0x00, 4), (4, 0x10, 0), (3, 0x05, 7)])
def test_toggling_output_3(before, word, after):  # §4.9.2
    drive = Bench()
    drive[0x2311, 4] = word
    assert drive[0x2311, 3] == before
    drive[0x2311, 4] = 0x00EF
    assert drive[0x2311, 3] == after


def test_standstill_on_output_2():  # §4.9.3.3
    drive = Bench().enable(3)
    drive.write({(0x2312, 8): 2, (0x2312, 9): 1})
    assert drive[0x2311, 3] == 2
    drive[0x60FF] = 500
    drive.run(0.1)
    assert drive[0x2311, 3] == 0


def test_releasing_the_power_stage_of_an_sto_model():  # §4.11
    drive = Bench(readings={"sto_needs_reset": True})
    drive[0x6040], drive[0x6040] = 6, 15
    assert not drive.mechanism.powered
    drive.device.axis.set_sto(True)
    assert drive[0x2390, 1] == 1
    drive[0x2390, 2] = 1
    assert drive[0x2390, 1] == 0
    drive.device.axis.set_sto(False)
    assert drive[0x2390, 1] == 16
    assert drive.enable(1).mechanism.powered


@pytest.mark.parametrize(("part", "kept"), [(1, (7, 9)), (2, (7, 32)), (3, (0, 9))])
def test_saving_and_restoring(part, kept):  # §4.12
    drive = Bench()
    drive.write({0x1017: 7, 0x6067: 9})
    with pytest.raises(Abort):
        drive[0x1010, part] = LOAD
    drive[0x1010, part] = SAVE
    drive.device.restart()
    drive[0x1011, part] = LOAD
    assert (drive[0x1017], drive[0x6067]) == kept
    drive.device.restart()
    assert (drive[0x1017], drive[0x6067]) == (0, 32)
    assert drive.device.storage.writes == 2


def test_saved_values_and_application_sets_reload_at_run_time():  # §4.12.3, §4.12.4
    drive = Bench()
    drive.write({0x6081: 77, (0x1010, 4): SAVE})
    drive[0x1011, 4] = LOAD
    assert drive[0x6081] == 32767
    drive[0x1011, 5] = LOAD
    assert drive[0x6081] == 77


def test_undervoltage_blocks_enabling():  # §7.2.2.1
    drive = Bench()
    drive[0x2321, 5] = 8
    drive.device.axis.set_cause(Error.UNDERVOLTAGE, True)
    drive[0x6040], drive[0x6040] = 6, 15
    assert drive[0x2320] == 8
    assert not drive[0x6041] & 4


@pytest.mark.parametrize(
    ("error", "payload", "switches_off"),
    [
        (0x0001, "f084210100000000", False),
        (0x0002, "1186210200000000", False),
        (0x0004, "1032050400000000", True),
        (0x0008, "2032050800000000", False),
        (0x0010, "1023031000000000", False),
        (0x0020, "1043092000000000", True),
        (0x0040, "0073814000000000", False),
        (0x0080, "1054818000000000", False),
        (0x0200, "0072810002000000", False),
        (0x0800, "3081110008000000", False),
        (0x1000, "20ff810010000000", False),
        (0x2000, "ff84810020000000", False),
        (0x4000, "8054010040000000", True),
    ],
)
def test_emergencies_and_factory_reactions(error, payload, switches_off):  # §7.2.2, §7.3
    drive = Bench(readings={"firmware": "J"}).enable(1)
    drive.device.axis.set_cause(Error(error), True)
    assert [message.hex() for message in drive.emergencies] == [payload]
    assert drive.state == (0x40 if switches_off else 0x27)
    assert drive[0x1003] == 1
    assert drive[0x1003, 1].to_bytes(4, "little")[:2].hex() == payload[:4]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ((0x2315, 1), 0x0007), ((0x2315, 1), 0x0100), ((0x2315, 1), 0x1100), ((0x2315, 2), 2048),
        ((0x2315, 6), 0x0C0D), ((0x2316, 1), 0x0007), ((0x2316, 1), 0x0100), ((0x2318, 2), 1),
        ((0x2319, 1), 3696), ((0x2319, 2), 289), ((0x2330, 1), 4), ((0x2330, 2), 4),
        ((0x2313, 3), 25), ((0x2347, 1), 255),
    ],
)  # fmt: skip
def test_sensor_and_filter_settings_are_taken(key, value):  # §4.3.5.3, §4.6, §4.7.1, §4.10
    drive = Bench()
    drive[key] = value
    assert (drive[key], drive.violations) == (value, [])


@pytest.mark.parametrize(("factor", "share"), [(0, 1.0), (128, 0.0)])
def test_a_feed_forward_of_128_takes_all_the_lag_out_of_a_move(factor, share):  # §4.4
    drive = positioning()
    drive.write({(0x234A, 1): factor, 0x6081: 600})
    drive.offer(100_000)
    drive.run(0.5)
    speed = 10 * 4096
    assert drive[0x60F4] / speed == pytest.approx(share / 80, abs=0.0011)  # 1/Kv, to a model step


@pytest.mark.parametrize(
    ("mode", "target", "value", "shown"),
    [(8, 0x607A, 10, 0x6064), (9, 0x60FF, 1000, 0x606C), (10, 0x6071, 500, 0x6077)],
)
def test_cyclic_targets_are_followed_at_once(mode, target, value, shown):  # §5.5.4 to §5.7.4
    drive = Bench().enable(mode)
    drive.mechanism.jammed = mode == 10
    drive[target] = value
    drive.run(0.2)
    assert (drive[shown], drive[0x6041] & 0x1000) == (value, 0x1000)
    if mode == 10:  # §5.11.1: 500 is half the rated torque
        assert drive.mechanism.torque == pytest.approx(drive.mechanism.rated_torque / 2)
