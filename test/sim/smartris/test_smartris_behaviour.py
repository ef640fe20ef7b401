"""What the manuals say in words, and each reading of what they leave open."""

import math
import struct

import pytest
from support.can_bench import WHEEL, Aborted, CanBench, running_smartris, smartris

from servobus.sim.bus import Fault

RPM = math.tau / 60 / 21  # of the wheel, in rad/s
SAVE, LOAD = 0x65766173, 0x64616F6C
DISABLED, READY, SWITCHED_ON, ENABLED, QUICK_STOP, FAULT = 0x40, 0x21, 0x23, 0x27, 0x07, 0x08


def state(bench):
    return bench.read(0x6041) & 0x6F


def rpm(bench):
    return bench.truth.velocity / RPM


def reset(bench):
    bench.nmt(0x81)
    bench.run(0.5)


def test_motion_starts_300_ms_after_the_40_ms_of_enabling():
    bench = smartris({"load": 3.0}, units="rpm")
    bench.write(0x6060, 0, 3)
    bench.write(0x60FF, 0, 100)
    bench.command(0x06, 0x07)
    bench.write(0x6040, 0, 0x0F)
    bench.run(0.035)
    assert (state(bench), bench.truth.powered) == (SWITCHED_ON, False)
    bench.run(0.005)
    assert (state(bench), bench.truth.powered) == (ENABLED, True)
    bench.run(0.19)
    assert (bench.read(0x3002, 6), bench.truth.position) == (0, 0)
    bench.run(0.1)
    assert bench.read(0x3002, 6) == 1
    assert abs(bench.truth.position) < 1e-4
    bench.run(0.06)
    assert rpm(bench) == pytest.approx(50, abs=4)


@pytest.mark.parametrize(("edition", "reached"), [("later", SWITCHED_ON), ("earlier", ENABLED)])
def test_only_the_earlier_edition_enables_straight_from_ready(edition, reached):
    bench = smartris(edition=edition)
    bench.write(0x6060, 0, 3)
    bench.command(0x06, 0x0F)
    bench.run(0.1)
    assert state(bench) == reached


def test_enabling_without_a_mode_is_a_fault():
    bench = smartris()
    bench.command(0x06, 0x07, 0x0F)
    assert (bench.read(0x6041) & 0x804F, bench.emergencies()) == (0x8008, [0x8C04])


@pytest.mark.parametrize(("faults", "emergencies"), [(True, [0x8C01]), (False, [])])
def test_a_change_of_mode_is_refused_while_enabled(faults, emergencies):
    bench = running_smartris(mode_change_faults=faults)
    bench.write(0x6060, 0, 3)
    with pytest.raises(Aborted, match="060B0002"):
        bench.write(0x6060, 0, 4)
    assert bench.emergencies() == emergencies
    with pytest.raises(Aborted, match="060B0002"):
        running_smartris(same_mode_refused=True).write(0x6060, 0, 3)


@pytest.mark.parametrize(
    ("index", "subindex", "value", "code"),
    [
        (0x6060, 0, 8, "05040001"),
        (0x6060, 0, -1, "05040001"),
        (0x606D, 0, 0, "05040001"),
        (0x3050, 2, 1, "05040001"),
        (0x606E, 0, 0, "06090032"),
        (0x3007, 5, 45, "06090032"),
        (0x3007, 4, 300, "06090031"),
        (0x6083, 0, 608394, "06090031"),
        (0x60C5, 0, 608394, "06090031"),
        (0x607F, 0, 4501, "06090031"),
        (0x6075, 0, 12501, "06090031"),
        (0x6073, 0, 3337, "06090031"),
        (0x6071, 0, -3337, "06090031"),
        (0x60FF, 0, 1228801, "06090031"),
        (0x6083, 0, 100, "06040030"),
        (0x2000, 0, 128, "06040030"),
        (0x2001, 0, 300, "06040030"),
        (0x60E0, 0, 101, "06040030"),
        (0x6086, 0, 1, "08000024"),
        (0x6088, 0, 1, "08000024"),
        (0x1003, 0, 1, "06090030"),
        (0x1010, 1, LOAD, "08000020"),
        (0x6007, 0, 1, "06010002"),
        (0x1016, 1, 1, "06020000"),
    ],
)
def test_bad_values_get_the_manuals_abort_codes(index, subindex, value, code):
    with pytest.raises(Aborted, match=code):
        smartris().write(index, subindex, value)


@pytest.mark.parametrize("edition", ["later", "earlier"])
def test_every_object_can_be_read(edition):
    bench = running_smartris(100, edition=edition, feedback="absolute")
    keys = [key for key in bench.device.objects if key[0] != 0x1003]
    assert len(keys) > 250
    for index, subindex in keys:
        assert bench.ask(struct.pack("<BHB4x", 0x40, index, subindex))[0] >> 5 == 2


def test_the_earlier_edition_has_fixed_maps_no_sync_and_no_torque_mode():
    bench = smartris(edition="earlier")
    assert [bench.read(*key) for key in ((0x1018, 1), (0x1017, 0), (0x1800, 0))] == [0, 0, 3]
    bench.write(0x1800, 2, 1)
    with pytest.raises(Aborted, match="06010002"):
        bench.write(0x1A00, 0, 0)
    with pytest.raises(Aborted, match="05040001"):
        bench.write(0x6060, 0, 4)
    bench.nmt(1)
    bench.send(0x080)
    assert bench.take() == []


@pytest.mark.parametrize(("early_frames", "speed"), [("taken", 30), ("dropped", 20)])
def test_pdos_closer_than_2_5_ms_are_counted(early_frames, speed):
    bench = running_smartris(early_frames=early_frames)
    bench.map_pdo(0x1402, 0x401, 254, 0x60FF0020)
    bench.nmt(1)
    for value, wait in ((10, 0.0025), (20, 0.0024), (30, 0.2)):
        bench.send(0x401, struct.pack("<i", value))
        bench.run(wait)
    assert bench.device.pacing.breaches == len(bench.sim.violations) == 1
    assert rpm(bench) == pytest.approx(speed)


@pytest.mark.parametrize(("edition", "owed"), [("later", 0.04), ("earlier", 0.02)])
def test_commands_and_pdos_after_a_controlword_must_wait(edition, owed):
    bench = smartris(edition=edition)
    bench.nmt(1)
    for wait in (owed, owed - 0.001, owed):
        bench.send(0x401, bytes(6))
        bench.run(wait)
    for word, wait in ((6, owed), (7, owed - 0.001), (6, owed)):
        bench.write(0x6040, 0, word)
        bench.run(wait)
    assert [text.split()[5] for text in bench.sim.violations] == ["PDO", "controlword"]


@pytest.mark.parametrize(("reading", "speed"), [("ignored", 100), ("clamped", 200), ("fault", 0)])
def test_a_set_point_above_the_limit_by_pdo(reading, speed):
    bench = running_smartris(100, top_speed=200, excess_set_point=reading)
    bench.nmt(1)
    bench.send(0x401, struct.pack("<Hi", 0x0F, 201))
    bench.run(0.3)
    assert rpm(bench) == pytest.approx(speed)
    assert len(bench.sim.violations) == 1


@pytest.mark.parametrize(
    ("readings", "heartbeat", "requests", "stops"),
    [
        ({}, 0, 1, True),
        ({}, 200, 1, False),
        ({}, 0, 0, False),
        ({"guarding_starts": "at_once"}, 0, 0, True),
        ({"guarding_starts": "at_once"}, 200, 0, False),
        ({"guarding_loss": "warning"}, 0, 1, False),
    ],
)
def test_only_life_guarding_without_heartbeat_stops_it(readings, heartbeat, requests, stops):
    bench = running_smartris(100, **readings)
    for index, value in ((0x1017, heartbeat), (0x100C, 50), (0x100D, 4)):
        bench.write(index, 0, value)
    for _ in range(requests):
        bench.send(0x701, remote=True)
    bench.run(0.195)
    assert rpm(bench) == pytest.approx(100)
    bench.run(0.5)
    assert (state(bench), rpm(bench)) == ((FAULT, 0) if stops else (ENABLED, pytest.approx(100)))


def test_a_communication_reset_disarms_the_guard_and_the_motor_runs_on():
    bench = running_smartris(100)
    bench.write(0x1017, 0, 0)
    bench.nmt(0x82)
    bench.run(0.1)
    assert (bench.read(0x1017), rpm(bench)) == (200, pytest.approx(100))


@pytest.mark.parametrize(("reading", "shown"), [("enabled", ENABLED), ("destination", DISABLED)])
def test_disabling_ramps_holds_and_brakes(reading, shown):
    bench = running_smartris(900, status_while_braking=reading)
    bench.write(0x6040, 0, 0)
    bench.run(0.1)
    assert rpm(bench) == pytest.approx(450, abs=15)
    assert (state(bench), bench.read(0x2004), bench.read(0x3007, 3)) == (shown, 5, 1)
    bench.run(0.38)
    assert bench.truth.powered
    bench.run(0.04)
    assert (state(bench), bench.truth.powered, bench.read(0x3002, 6)) == (DISABLED, False, 0)


def test_without_the_dynamic_brake_it_coasts_until_the_brake_times_out():
    bench = running_smartris(1000, {"brake": True})
    bench.write(0x3007, 1, 0)
    bench.write(0x6040, 0, 7)
    assert (state(bench), bench.truth.powered) == (SWITCHED_ON, False)
    bench.run(1.95)
    assert rpm(bench) > 500
    bench.run(0.15)
    assert rpm(bench) == 0


@pytest.mark.parametrize(
    ("word", "halt", "speed"), [(0x02, "ramp", 0), (0x10F, "immediate", 0), (0x10F, "ramp", 200)]
)
def test_quick_stop_and_halt_hold_with_torque(word, halt, speed):
    bench = running_smartris(300, halt=halt)
    bench.write(0x6040, 0, word)
    bench.run(0.1)
    assert (rpm(bench), bench.truth.powered) == (pytest.approx(speed, abs=3), True)
    bench.command(0x0F)
    bench.run(0.4)
    assert rpm(bench) == pytest.approx(300)


@pytest.mark.parametrize(("brake", "slowest"), [("when_slow", 250), ("at_once", 0)])
def test_safety_is_left_only_by_disable_voltage_with_sto_back(brake, slowest):
    bench = running_smartris(300, {"brake": True}, brake_in_safety=brake)
    bench.sim.inject("axis", Fault.STO)
    bench.command(0x00, 0x0F)
    assert slowest <= rpm(bench) < slowest + 50
    assert (bench.truth.powered, bench.read(0x60FD) >> 20, bench.emergencies()) == (False, 2, [])
    bench.sim.inject("axis", Fault.STO, False)
    bench.command(0x06, 0x07, 0x0F)
    assert bench.read(0x6041) == 0x4023
    bench.command(0x00)
    assert state(bench) == DISABLED


@pytest.mark.parametrize(
    ("readings", "speed"),
    [({}, 100), ({"restarts_after_emergency": False}, 0), ({"target_survives_disable": False}, 0)],
)
def test_releasing_the_emergency_input_restarts_a_motor_that_is_still_commanded(readings, speed):
    bench = running_smartris(100, **readings)
    bench.device.set_emergency_input(True)
    bench.run(0.5)
    bench.command(0x0F)
    assert (state(bench), rpm(bench)) == (SWITCHED_ON, 0)
    bench.device.set_emergency_input(False)
    bench.run(0.6)
    assert rpm(bench) == pytest.approx(speed)


@pytest.mark.parametrize(
    ("readings", "after"),
    [({}, FAULT), ({"edition": "earlier"}, DISABLED), ({"fault_reset": "works"}, DISABLED)],
)
def test_fault_reset_by_controlword(readings, after):
    bench = running_smartris(100, **readings)
    bench.sim.inject("axis", Fault.FAULT)
    assert (state(bench), bench.take(0x81)) == (0x0F, [bytes.fromhex("0043090000000000")])
    bench.run(0.4)
    bench.command(0x80, 0x00)
    assert state(bench) == FAULT
    bench.sim.inject("axis", Fault.FAULT, False)
    bench.command(0x80)
    assert state(bench) == after


def test_a_reset_loses_the_position_and_clears_a_fault_whose_cause_has_gone():
    bench = smartris({"position": math.tau / 21})
    assert bench.read(0x6064) == 16384
    bench.sim.inject("axis", Fault.FAULT)
    reset(bench)
    assert (state(bench), bench.read(0x6064)) == (FAULT, 0)
    bench.sim.inject("axis", Fault.FAULT, False)
    reset(bench)
    assert (state(bench), bench.truth.position) == (DISABLED, pytest.approx(math.tau / 21))


@pytest.mark.parametrize(
    ("readings", "shown"),
    [
        ({}, -(2**31) + 5),
        ({"position_overflow": "saturates"}, 2**31 - 1),
        ({"counts_position": False}, 0),
    ],
)
def test_position_beyond_32_bits(readings, shown):
    bench = smartris({"position": (2**31 + 5) / 16384 / 21 * math.tau}, **readings)
    assert bench.read(0x6064, signed=True) == shown


def test_only_stored_settings_outlive_a_reset_until_they_are_restored():
    bench = smartris()
    for index, value in ((0x6083, 100_000), (0x1017, 50), (0x60E0, 40), (0x6060, 3)):
        bench.write(index, 0, value)
    bench.write(0x1010, 3, SAVE)
    reset(bench)
    assert [bench.read(i) for i in (0x6083, 0x1017, 0x60E0, 0x6060)] == [100_000, 200, 100, 0]
    bench.write(0x1011, 1, LOAD)
    assert bench.read(0x6083) == 100_000
    reset(bench)
    assert (bench.read(0x6083), bench.device.stores) == (273066, 2)


def test_storing_while_enabled_is_refused_with_a_warning_that_bit_11_clears():
    bench = running_smartris()
    with pytest.raises(Aborted, match="060A0000"):
        bench.write(0x1010, 1, SAVE)
    assert (bench.read(0x2003), bench.read(0x6041) & 0xEF) == (4, 0x80 | ENABLED)
    bench.command(0x080F)
    assert (bench.read(0x2003), bench.emergencies()) == (0, [0x8B01, 0])


@pytest.mark.parametrize(("reading", "limit"), [("after_reset", 4500), ("at_once", 1000)])
def test_limits_act_only_after_a_reset(reading, limit):
    bench = smartris(settings_act=reading)
    bench.write(0x607F, 0, 1000)
    assert (bench.read(0x607F), bench.read(0x3001, 3)) == (1000, limit)


def pushing(per_mille, dynamic_brake=0, **readings):
    bench = smartris(**readings)
    bench.write(0x3007, 1, dynamic_brake)
    bench.write(0x6060, 0, 4)
    bench.write(0x6071, 0, per_mille)
    bench.command(0x06, 0x07, 0x0F)
    bench.run(0.3)
    return bench


def test_torque_ramps_at_its_slope_within_its_limits():
    bench = pushing(500)
    bench.sim.inject("axis", Fault.BLOCK)
    bench.run(0.2)
    assert bench.read(0x6077) == pytest.approx(200, abs=3)
    bench.run(0.4)
    assert bench.device.mechanism.effort == pytest.approx(10.5)
    bench.write(0x60E0, 0, 6)  # of 41.7 A, where 1000 is 12.5 A
    bench.run(0.01)
    assert bench.read(0x6077) == 200


def test_torque_mode_runs_away_until_overspeed():
    bench = pushing(500, top_speed=500)
    bench.run(0.6)
    assert (state(bench), bench.emergencies(), bench.truth.powered) == (FAULT, [0x8412], False)


@pytest.mark.parametrize(
    ("reading", "states"),
    [
        ("fault_at_stop", [ENABLED, FAULT]),
        ("fault_at_enable", [FAULT, FAULT]),
        ("coast", [ENABLED, SWITCHED_ON]),
    ],
)
def test_the_dynamic_brake_does_not_work_in_torque_mode(reading, states):
    bench = pushing(0, dynamic_brake=1, torque_with_dynamic_brake=reading)
    before = state(bench)
    bench.command(0x07)
    assert [before, state(bench)] == states


@pytest.mark.parametrize(
    ("speed", "readings", "code"),
    [(100, {}, 0x2350), (100, {"overload": "limit"}, 0x2351), (1200, {}, 0x8411)],
)
def test_a_jam_ends_in_an_alarm(speed, readings, code):
    bench = running_smartris(speed, **readings)
    bench.sim.inject("axis", Fault.BLOCK)
    bench.run(2.5)
    assert bench.emergencies() == [code]


def test_two_overloads_lock_it_out():
    bench = running_smartris(100, fault_reset="works")
    bench.sim.inject("axis", Fault.BLOCK)
    for _ in range(2):
        bench.run(3.0)
        bench.command(0x80, 0x06, 0x07, 0x0F)
    assert bench.emergencies() == [0x2350, 0, 0x2350, 0x2353, 0x2352]


@pytest.mark.parametrize(
    ("reading", "asked", "speed"),
    [("zero", 68, 0), ("zero", 100, 100), ("steps", 100, 68.27), ("exact", 68, 68)],
)
def test_the_slowest_speed_is_a_quarter_rpm(reading, asked, speed):
    bench = smartris(slow_speeds=reading)
    bench.write(0x6060, 0, 3)
    bench.write(0x60FF, 0, asked)
    bench.command(0x06, 0x07, 0x0F)
    bench.run(1.0)
    assert bench.device.mechanism.speed == pytest.approx(speed, abs=0.01)


def test_set_points_may_be_lost_while_the_brake_opens():
    assert rpm(running_smartris(100, set_points_in_brake_delay="dropped")) == 0


@pytest.mark.parametrize(("inverts", "shown"), [(False, -100), (True, 100)])
def test_polarity_turns_the_command_round(inverts, shown):
    bench = running_smartris(100, polarity_inverts_feedback=inverts)
    bench.write(0x607E, 0, 0x40)
    bench.run(0.3)
    assert (rpm(bench), bench.read(0x606C, signed=True)) == (pytest.approx(-100), shown)


def test_the_manual_brake_is_applied_by_zeros_in_rpdo1():
    bench = smartris()
    bench.write(0x3002, 5, 1)
    bench.write(0x60FE, 1, 1)
    bench.run(0.01)
    assert bench.read(0x3002, 6) == 1
    bench.nmt(1)
    bench.send(0x201, bytes(7))
    bench.run(0.01)
    assert bench.read(0x3002, 6) == 0


def test_a_faster_joint_gets_a_unit_that_can_drive_it():
    bench = CanBench({**WHEEL, "limits": {"velocity": 40.0, "acceleration": 100.0}})
    assert bench.read(0x3001, 3) * RPM > 40
    assert bench.read(0x60C5) * 60 / 16384 * RPM > 100


def test_bit_12_may_mean_the_opposite():
    words = [running_smartris(n, standstill_bit="set_in_motion").read(0x6041) for n in (0, 100)]
    assert words == [0x0637, 0x1637]


def test_unusable_objects_may_be_absent_and_maps_may_end_at_four_objects():
    bench = smartris(unusable_objects="absent", mapped_objects=4)
    with pytest.raises(Aborted, match="06020000"):
        bench.read(0x6085)
    with pytest.raises(Aborted, match="06040042"):
        bench.map_pdo(0x1801, 0x281, 1, *[0x60610008] * 5)


@pytest.mark.parametrize(("size", "peak", "ramp"), [("M", 963, 2387), ("L", 1362, 1910)])
def test_bigger_sizes_have_their_own_limits(size, peak, ramp):
    slow = {"velocity": 1.0, "acceleration": 1.0}
    bench = CanBench({**WHEEL, "limits": slow, "sim": {"readings": {"size": size, "units": "rpm"}}})
    assert (bench.read(0x3003, 2), bench.read(0x60C5)) == (peak, ramp)
