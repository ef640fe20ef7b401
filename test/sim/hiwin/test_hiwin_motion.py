import math

import pytest
from support import hiwin_bench as m
from support.hiwin_bench import TURN, Bench, servo

from servobus.sim.bus import Fault

FREE = 0xFFFFFFFF
RATE = 100 * TURN
PAUSE, CANCEL, AT_ONCE, LT_REQ1, LT_REQ2, ON_EXT1 = 1, 2, 4, 0x100, 0x200, 0x400
P_OT, N_OT, ESTP, BRAKE, DEN, PSET, ZPOINT, T_LIM, V_LIM, V_CMP = 2, 3, 7, 9, 12, 14, 15, 16, 17, 18
PER_METRE = TURN / 0.02


def posing(target, speed=5 * TURN, code=m.POSING, rate=RATE, **words):
    return servo(code, target, speed, rate, rate, FREE, **words)


def running(speed, code=m.VELCTRL, **words):
    return posing(0, speed, code, **words)


def arrived(response):
    return response.input(PSET)


def lag_at(bench, speed, forward):
    for step in range(1, 100):
        target = round(speed * bench.period * step)
        response = bench.cycle(servo(m.INTERPOLATE, target, forward, 0, 0, FREE))
    return response.word(12) - bench.truth.counts


@pytest.mark.parametrize("cycle", [1000, 4000, 8000])
def test_interpolation_lags_by_speed_over_gain_unless_fed_forward(cycle):
    speed = 2 * TURN
    plain, fed = (Bench(transmission=1000, cycle=cycle).enable() for _ in range(2))
    assert lag_at(plain, speed, 0) == pytest.approx(speed / 40, rel=0.02)
    assert abs(lag_at(fed, speed, speed)) < 0.01 * speed / 40
    assert not plain.sim.violations


def test_the_feed_forward_and_gain_parameters_act_at_once():
    bench = Bench().enable()
    assert bench.write(0x2102, 800, size=2) == bench.write(0x64, 50) == 0
    assert lag_at(bench, TURN, 0) == pytest.approx(TURN / 160, rel=0.02)


def test_too_large_a_step_is_refused_and_counted():
    bench = Bench().enable()
    assert bench.hold(servo(m.INTERPOLATE, TURN, 0, 0, 0, FREE), 0.1).cmd_alm == 9
    assert bench.truth.position == 0.0
    assert len(bench.sim.violations) == 1


@pytest.mark.parametrize(("wraps", "alarm"), [(True, 0), (False, 9)])
def test_targets_pass_the_end_of_32_bits(wraps, alarm):
    start = (2**31 - 100) / TURN * math.tau
    limits = {"velocity": 100.0, "acceleration": 1000.0}
    bench = Bench({"position_wraps": wraps}, {"position": start}, type="continuous", limits=limits)
    response = bench.enable().hold(servo(m.INTERPOLATE, 2**31 + 100, 0, 0, 0, FREE), 0.4)
    assert response.cmd_alm == alarm
    assert response.apos == (100 - 2**31 if wraps else 2**31 - 100)


def test_posing_is_a_trapezoid_that_ends_on_its_target():
    bench = Bench().enable()
    start = bench.now
    bench.until(posing(-3 * TURN), lambda response: response.input(DEN))
    assert bench.now - start == pytest.approx(3 / 5 + 5 / 100, abs=0.012)
    bench.until(posing(-3 * TURN), arrived)
    assert bench.truth.position == pytest.approx(-0.06, abs=1e-6)


@pytest.mark.parametrize(("retarget", "end"), [(True, -TURN), (False, TURN)])
def test_a_new_target_in_motion(retarget, end):
    bench = Bench({"retarget": retarget}).enable()
    bench.hold(posing(TURN), 0.1)
    assert bench.hold(posing(-TURN)).cmd_alm == (0 if retarget else 0xA)
    assert bench.until(servo(m.SMON), arrived).word(12) == end


@pytest.mark.parametrize("code", [m.FEED, m.VELCTRL])
def test_a_refused_speed_leaves_the_old_motion_running(code):
    bench = Bench().enable()
    bench.hold(running(TURN, code), 0.1)
    assert bench.hold(running(200 * TURN, code), 0.3).cmd_alm == 9
    assert bench.truth.speed == pytest.approx(TURN, rel=0.01)


@pytest.mark.parametrize(("reading", "speed"), [("continue", TURN), ("stop", 0)])
def test_smon_after_an_endless_command(reading, speed):
    bench = Bench({"idle_command": reading}).enable()
    assert bench.hold(running(TURN), 0.1).input(V_CMP)
    bench.hold(servo(m.SMON), 0.2)
    assert bench.truth.speed == pytest.approx(speed, abs=100)


@pytest.mark.parametrize(("reading", "speed"), [("keep", 2 * TURN), ("ignore-command", TURN)])
def test_a_rate_of_zero_raises_no_alarm(reading, speed):
    bench = Bench({"zero_rate": reading}).enable()
    bench.hold(running(TURN), 0.1)
    assert bench.hold(running(2 * TURN, rate=0), 0.2).cmd_alm == 0
    assert bench.truth.speed == pytest.approx(speed, rel=0.01)


def test_a_torque_limit_of_zero_is_no_torque_and_too_large_a_one_is_clamped():
    bench = Bench().enable()
    assert bench.hold(servo(m.VELCTRL, 0, TURN, RATE, RATE, 0), 0.1).input(T_LIM)
    assert bench.truth.position == 0.0
    assert bench.hold(servo(m.VELCTRL, 0, TURN, RATE, RATE, 301), 0.1).cmd_alm == 1
    assert bench.truth.position > 0.0


def test_p_cl_limits_forward_torque_only():
    bench = Bench().enable()
    bench.write(0x8C, 10)
    bench.sim.inject("x", Fault.BLOCK)
    torque = 7 << 16
    assert bench.hold(running(TURN, io=0x40, control=torque), 0.3).word(20) == 10
    assert bench.hold(running(-9 * TURN, io=0x40, control=torque), 0.5).word(20) == -300


def test_torque_control_gives_its_torque_until_the_speed_limit():
    bench = Bench().enable()
    push = servo(m.TRQCTRL, 10 * TURN, -25, control=CANCEL)
    assert not bench.hold(push).input(V_LIM)
    assert bench.truth.torque == pytest.approx(-0.25 * bench.read(0x07) / 10)
    response = bench.hold(push, 0.6)
    assert response.input(V_LIM)
    assert not response.status(1), "cancel does not act on TRQCTRL"
    assert bench.truth.speed == pytest.approx(-10 * TURN, rel=0.01)


def test_a_mode_switch_in_motion_can_be_refused():
    bench = Bench({"mode_switch_in_motion": False}).enable()
    bench.hold(running(TURN), 0.1)
    assert bench.hold(servo(m.TRQCTRL, TURN, 0)).cmd_alm == 0xA


def test_pause_holds_a_move_and_cancel_discards_it():
    bench = Bench().enable()
    bench.hold(posing(10 * TURN), 0.1)
    assert not bench.until(posing(10 * TURN, control=PAUSE), lambda r: r.status(0)).input(DEN)
    bench.hold(posing(10 * TURN), 0.2)
    assert bench.truth.speed > 4 * TURN
    assert bench.until(posing(10 * TURN, control=CANCEL | PAUSE), lambda r: r.status(1)).input(DEN)
    assert bench.until(servo(m.SMON), arrived).apos < 2 * TURN


def test_stop_mode_1_ends_the_reference_at_once():
    bench = Bench().enable()
    before = bench.hold(running(5 * TURN, m.FEED), 0.2).word(12)
    after = bench.hold(running(5 * TURN, m.FEED, control=CANCEL | AT_ONCE), 0.1).word(12)
    assert after - before == pytest.approx(5 * TURN * bench.period, abs=1)


def test_external_positioning_ends_beyond_the_latch_and_restarts_only_with_a_new_id():
    bench = Bench(sim={"switches": {"probe": (0.02, 0.03)}}).enable()
    bench.write(0x83, 5000)
    control = LT_REQ1 | ON_EXT1 | 3 << 16
    move = posing(3 * TURN, code=m.EX_POSING, control=control)
    response = bench.until(move, arrived)
    assert (response.status(8), response.word(20), response.word(12)) == (True, TURN, TURN + 5000)
    assert bench.hold(move, 0.1).word(12) == TURN + 5000
    again = posing(3 * TURN, code=m.EX_POSING, control=control, command_id=1)
    response = bench.until(again, arrived)
    assert (response.status(8), response.word(12)) == (False, 3 * TURN)


def test_latch_2_takes_the_z_phase_unless_latch_1_is_requested():
    bench = Bench().enable()
    response = bench.hold(running(TURN, control=LT_REQ2 | 4 << 16), 0.4)
    assert (response.status(9), response.word(20)) == (True, TURN // 4)
    assert not bench.hold(running(TURN)).status(9)
    response = bench.hold(running(5 * TURN, control=LT_REQ1 | LT_REQ2), 0.4)
    assert (response.status(8), response.status(9)) == (True, False)


@pytest.mark.parametrize(
    ("mode", "signal", "readings", "home"),
    [
        (0x00, 0, {}, 0.005),
        (0x80, 0, {}, -0.015),
        (0x01, 0, {}, 0.045),
        (0x00, ON_EXT1, {}, 0.01),
        (0x00, ON_EXT1, {"home_on_ext1": False}, 0.005),
    ],
)
def test_homing_makes_the_latch_plus_the_final_distance_zero(mode, signal, readings, home):
    bench = Bench(readings, {"switches": {"home": (0.02, 0.03), "probe": (0.01, 0.02)}}).enable()
    for number, value in ((0x84, 120_000), (0x85, 60_000), (0x86, -TURN // 8)):
        assert bench.write(number, value) == 0
    response = bench.until(posing(mode, code=m.ZRET, control=LT_REQ1 | signal), arrived)
    assert response.input(ZPOINT)
    assert abs(response.apos) <= 7
    assert bench.truth.position == pytest.approx(home - 0.0025, abs=1e-6)


def test_a_common_command_interrupts_homing():
    bench = Bench().enable()
    bench.hold(posing(1, code=m.ZRET, control=LT_REQ1), 0.1)
    assert bench.truth.speed > TURN
    bench.hold(m.common(m.NOP), 0.6)
    assert bench.truth.speed == 0.0


@pytest.mark.parametrize(
    "forward", [running(5 * TURN), running(5 * TURN, m.FEED), servo(m.TRQCTRL, 5 * TURN, 50)]
)
def test_over_travel_stops_one_way_only(forward):
    bench = Bench(sim={"switches": {"positive": 0.02}}).enable()
    response = bench.hold(forward, 0.8)
    assert (response.input(P_OT), response.d_war, bench.truth.powered) == (True, True, True)
    assert 0.02 < bench.truth.position < 0.022
    assert bench.codes() == [0x09A0, 0x09A1]
    assert not bench.hold(running(-TURN), 0.3).input(P_OT)


def test_over_travel_holds_against_interpolation_or_drops_the_servo():
    for reading in ("hold", "servo-off"):
        bench = Bench({"over_travel": reading}, {"switches": {"negative": -0.005}}).enable()
        lag_at(bench, -2 * TURN, -2 * TURN)
        assert -0.007 < bench.truth.position < -0.005
        assert bench.truth.powered == (reading == "hold")
        assert not bench.sim.violations


def test_a_jam_ends_in_a_position_error_or_an_overload():
    for move, code in ((running(40 * TURN, m.FEED), 0x0D00), (running(40 * TURN), 0x0710)):
        bench = Bench().enable()
        bench.sim.inject("x", Fault.BLOCK)
        bench.until(move, lambda response: response.d_alm)
        assert not bench.truth.powered
        assert bench.codes(mode=1) == [code]


def test_sto_drops_the_servo_without_an_alarm_and_the_motor_brakes_or_coasts():
    travel = {}
    for stop in ("dynamic-brake", "coast"):
        bench = Bench({"servo_off_stop": stop}).enable()
        bench.hold(running(5 * TURN), 0.2)
        start = bench.truth.position
        bench.sim.inject("x", Fault.STO)
        response = bench.hold(running(5 * TURN), 0.4)
        assert (response.input(ESTP), response.d_alm, response.cmd_alm) == (True, False, 0xA)
        assert bench.hold(servo(m.SV_ON)).cmd_alm == 0xA
        assert not bench.sim.violations
        travel[stop] = bench.truth.position - start
    assert travel["dynamic-brake"] < 0.003 < travel["coast"]


def test_the_brake_holds_a_load_until_it_is_released():
    bench = Bench(sim={"load": -100.0}).enable()
    assert bench.hold(servo(m.BRK_ON), 0.5).cmd_alm == 0xA
    assert bench.hold(servo(m.SV_OFF), 0.5).input(BRAKE)
    assert bench.truth.position == pytest.approx(0.0, abs=1e-6)
    assert not bench.hold(servo(m.BRK_OFF), 0.3).input(BRAKE)
    assert bench.truth.position < -0.001


def test_a_linear_motor_reports_its_scale_and_moves_in_it():
    bench = Bench(counts_per_rev=None, lead=None, counts_per_metre=1e6).enable()
    assert bench.read(0x02) == 1
    assert bench.read(0x0C) / (bench.read(0x0B) * 1e-9) == pytest.approx(32e6)
    bench.until(posing(10_000, 100_000, rate=2_000_000), arrived)
    assert bench.truth.position == pytest.approx(0.01, abs=1e-5)


def test_a_resolution_that_disagrees_changes_how_far_the_motor_goes():
    bench = Bench({"resolution": 2**22}).enable()
    assert bench.read(0x0A) == 2**22
    bench.until(posing(TURN), arrived)
    assert bench.truth.position == pytest.approx(0.04, abs=1e-5)


@pytest.mark.parametrize(("encoder", "after"), [("incremental", 0), ("absolute", 5 * TURN)])
def test_only_an_absolute_encoder_keeps_its_position_over_a_power_cycle(encoder, after):
    bench = Bench({"encoder": encoder}, {"position": 0.1}).enable()
    assert bench.hold(servo(m.SMON)).apos == 0.1 * PER_METRE
    bench.reboot()
    assert bench.enable().hold(servo(m.SMON)).apos == after


def test_an_absolute_encoder_needs_sens_on():
    bench = Bench({"encoder": "absolute"}).connect()
    response = bench.hold(servo(m.SV_ON))
    assert (response.cmd_alm, response.status(10)) == (0xA, False)
    assert "SENS_ON" in bench.sim.violations[0]


def test_a_late_brake_lets_a_load_sag():
    bench = Bench({"brake_delay": 0.1}, {"load": -100.0}).enable()
    assert not bench.hold(servo(m.SV_OFF), 0.08).input(BRAKE)
    assert bench.hold(servo(m.SV_OFF), 0.2).input(BRAKE)
    assert (bench.truth.position < -0.005, bench.truth.velocity) == (True, 0.0)


def test_a_limit_of_zero_can_mean_none():
    bench = Bench({"zero_limit": "none"}).enable()
    assert bench.hold(servo(m.VELCTRL, 0, TURN, RATE, RATE, 0), 0.1).input(V_CMP)


@pytest.mark.parametrize(("kept", "after"), [(True, 0), (False, TURN // 4)])
def test_whether_an_absolute_encoder_keeps_its_home(kept, after):
    readings = {"encoder": "absolute", "absolute_home_kept": kept, "homing_speeds_swapped": True}
    bench = Bench(readings).enable()
    assert bench.read(0x84) == 20_000
    bench.hold(posing(0, code=m.ZRET, control=LT_REQ1), 1.5)
    bench.reboot()
    assert bench.enable().hold(servo(m.SMON)).apos == after


@pytest.mark.parametrize("warns", [True, False])
def test_a_forced_limit_switch_is_named_as_the_drive_sees_it(warns):
    bench = Bench({"over_travel_warning": warns}, invert=True).enable()
    bench.sim.inject("x", Fault.LIMIT_POSITIVE)
    response = bench.hold(running(-TURN), 0.1)
    assert (response.input(N_OT), response.d_war, bench.truth.position) == (True, warns, 0.0)
