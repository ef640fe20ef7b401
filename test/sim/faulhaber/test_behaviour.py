import pytest
from support.device_bench import Bench, radians

from servobus.errors import BadInput
from servobus.sim.bus import Fault
from servobus.sim.dictionary import Abort

DISABLED, READY, ON, ENABLED, QUICK_STOP, FAULT = 0x40, 0x21, 0x23, 0x27, 0x07, 0x08


def spinning(rpm=3000, settings=None, **keys):
    drive = Bench(**keys)
    drive.write(settings or {})
    drive.enable(3)[0x60FF] = rpm
    drive.run(0.2)
    return drive


def stream(drive, start, step, cycles, feed_forward=0):
    """Returns the worst change of speed within a cycle of 4 ms, at the end."""
    for cycle in range(1, cycles + 1):
        target = (start + cycle * step + 2**31) % 2**32 - 2**31
        drive.write({0x607A: target, 0x60B1: feed_forward})
        speeds = []
        for _ in range(4):
            drive.run(0.001)
            speeds.append(drive.mechanism.speed)
    return max(speeds) - min(speeds)


@pytest.mark.parametrize(
    ("word", "settings", "state", "seconds"),
    [
        (0x02, {}, DISABLED, 0.25),
        (0x02, {0x605A: 1}, DISABLED, 0.5),
        (0x02, {0x605A: 0}, DISABLED, 0.0),
        (0x07, {}, ON, 0.5),
        (0x06, {}, READY, 0.0),
        (0x06, {0x605B: 1}, READY, 0.5),
        (0x00, {}, DISABLED, 0.0),
    ],
)
def test_stop_options(word, settings, state, seconds):
    drive = spinning(settings={0x6084: 100, 0x6085: 200} | settings)
    drive[0x6040] = word
    assert drive.until(lambda: not drive.mechanism.powered) == pytest.approx(seconds, abs=0.01)
    assert drive.state == state
    assert (drive.mechanism.velocity > 300) == (seconds == 0)


def test_leaving_a_held_quick_stop_does_not_resume():
    drive = spinning(settings={0x605A: 6})
    drive[0x6040] = 0x02
    drive.run(0.3)
    assert (drive.state, drive.mechanism.powered) == (QUICK_STOP, True)
    drive[0x6040] = 0x0F
    drive.run(0.1)
    assert (drive.state, drive.mechanism.speed) == (ENABLED, 0)


@pytest.mark.parametrize(("leaves", "state"), [(False, READY), (True, DISABLED)])
def test_quick_stop_while_not_enabled(leaves, state):
    drive = Bench(readings={"quick_stop_leaves_ready": leaves})
    drive[0x6040], drive[0x6040] = 6, 2
    assert drive.state == state


def test_halt_keeps_the_move():
    drive = Bench().enable(1)
    drive[0x6081] = 600
    drive.offer(20_000)
    drive.run(0.1)
    drive[0x6040] = 0x010F
    drive.until(lambda: drive[0x6041] & 0x0400)
    assert drive[0x6064] < 5000
    drive[0x6040] = 0x000F
    drive.run(0.001)
    drive.until(lambda: drive[0x6041] & 0x0400)
    assert drive[0x6064] == pytest.approx(20_000, abs=2)


@pytest.mark.parametrize(("word", "passes"), [(0x001F, False), (0x021F, True)])
def test_change_on_set_point_passes_the_first_target(word, passes):
    drive = Bench().enable(1)
    drive.write({0x6081: 600, 0x6083: 200, 0x6084: 200})
    drive.offer(10_000)
    drive.offer(20_000, word)
    drive.until(lambda: drive[0x6064] >= 9995)
    assert (drive[0x606C] > 500) == passes


@pytest.mark.parametrize(("refused", "end"), [(False, 5000), (True, 0)])
def test_a_target_beyond_the_software_limit(refused, end):
    drive = Bench(readings={"targets_beyond_limits_refused": refused}).enable(1)
    drive.write({(0x607D, 2): 5000, 0x607A: 9000, 0x6040: 0x1F})
    drive.run(0.5)
    assert drive[0x6064] == end


@pytest.mark.parametrize(("options", "stops"), [(1, False), (3, True)])
def test_software_limits_act_on_velocity_only_if_asked(options, stops):
    drive = spinning(settings={0x233F: options, (0x607D, 2): 5000})
    assert (drive[0x606C] == 0) == stops
    assert drive[0x2324, 1] & 0x100


@pytest.mark.parametrize(("feed_forward", "lag"), [(0, 40_000 / 80), (586, 0)])
def test_csp_lags_by_v_over_kv_without_feed_forward(feed_forward, lag):
    drive = Bench().enable(8)
    drive[0x2332] = 40
    stream(drive, 0, 160, 60, feed_forward)
    assert 60 * 160 - drive.mechanism.counts == pytest.approx(lag, abs=2)
    assert bool(drive[0x6041] & 0x2000) == bool(drive[0x2320] & 2) == bool(lag)
    assert drive.state == ENABLED


def test_csp_ripples_unless_the_interpolation_rate_is_set():
    ripples = []
    for rate in (1, 40):
        drive = Bench().enable(8)
        drive[0x2332] = rate
        ripples.append(stream(drive, 0, 160, 60))
    assert ripples[0] > 1000
    assert ripples[1] < 1


@pytest.mark.parametrize("direction", [1, -1])
def test_csp_crosses_the_32_bit_limit(direction):
    start = direction * (2**31 - 1000)
    limits = {"velocity": 600.0, "acceleration": 8000.0}
    drive = Bench(type="continuous", limits=limits, sim={"position": radians(start)}).enable(8)
    stream(drive, start, direction * 100, 20)
    drive.run(0.3)
    assert drive.mechanism.counts == pytest.approx(start + direction * 2000, abs=1)
    assert drive[0x6064] == -start


def test_a_limit_switch_stops_the_motor_and_lets_it_back_off():
    drive = spinning(600, {(0x233A, 1): 0x40}, sim={"switches": {"positive": radians(3000)}})
    assert 3000 < drive[0x6064] < 3300
    assert drive[0x6041] == 0x5827
    assert drive.emergencies == []
    drive[0x60FF] = -600
    drive.run(0.1)
    assert drive[0x6064] < 0


def test_the_factory_state_ignores_limit_switches():
    sim = {"switches": {"positive": radians(3000)}}
    assert spinning(600, sim=sim, readings={"commissioned": False})[0x606C] == 600


def test_the_brake_carries_a_load_across_enabling_and_disabling():
    drive = Bench(sim={"load": -0.02})
    drive.run(0.1)
    drive[0x6060], drive[0x6040], drive[0x6040] = 8, 6, 15
    assert drive.until(lambda: drive.state == ENABLED) == pytest.approx(0.02, abs=0.002)
    drive[0x607A] = 0  # the load sags until the integrator has found it
    drive.run(0.3)
    assert not drive.mechanism.brake_closed
    for _ in range(10):
        drive[0x6040] = 0
        drive.run(0.003)
    assert (drive.state, drive.mechanism.brake_closed) == (DISABLED, True)
    assert abs(drive.mechanism.counts) < 10


@pytest.mark.parametrize(("fault", "word"), [(Fault.STO, 0x4000), (Fault.FAULT, 0x0020)])
def test_silent_stops_set_no_fault_bit_whatever_the_fault_mask(fault, word):
    drive = spinning(settings={(0x2321, 2): 0xFFFF})
    drive.device.inject(0, fault, True)
    assert (drive.state, drive[0x2320], drive.mechanism.powered) == (DISABLED, word, False)
    drive[0x6040], drive[0x6040] = 6, 15
    assert drive.state == ON
    drive.device.inject(0, fault, False)
    assert drive.emergencies[-1] == bytes(8)
    assert drive.enable(3).mechanism.powered


@pytest.mark.parametrize(
    "readings", [{"injected_fault": "encoder"}, {"switch_off_errors_fault": True}]
)
def test_a_masked_error_faults_until_its_cause_is_gone(readings):
    drive = spinning(settings={(0x2321, 2): 0x0060}, readings=readings)
    drive.device.inject(0, Fault.FAULT, True)
    drive.until(lambda: drive.state == FAULT)
    drive[0x6040] = 0x80
    assert drive.state == FAULT
    drive.device.inject(0, Fault.FAULT, False)
    assert drive[0x2320]
    drive[0x6040], drive[0x6040] = 0, 0x80
    assert (drive.state, drive[0x2320]) == (DISABLED, 0)


def test_a_jam_faults_by_following_error_if_the_mask_says_so():
    drive = Bench().enable(8)
    drive.device.inject(0, Fault.BLOCK, True)
    drive.write({(0x2321, 2): 2, 0x607A: 100})
    assert drive.until(lambda: drive.state == FAULT) == pytest.approx(0.05, abs=0.003)
    drive.run(0.1)
    assert drive[0x2320] == 2


def test_a_stalled_motor_falls_back_to_its_continuous_current():
    drive = Bench().enable(10)
    drive.device.inject(0, Fault.BLOCK, True)
    drive[0x6071] = 3000
    drive.until(lambda: drive[0x6041] & 0x80)
    drive.run(0.01)
    assert drive[0x6077] == 1000


@pytest.mark.parametrize(
    ("settings", "option", "state"),
    [
        (0x302, 1, ENABLED),
        (0x303, 0, ENABLED),
        (0x303, 1, FAULT),
        (0x303, 2, DISABLED),
        (0x303, 3, DISABLED),
    ],
)
@pytest.mark.parametrize("cause", ["heartbeat", None])
def test_a_lost_master_counts_only_with_bus_monitoring(settings, option, state, cause):
    drive = spinning(settings={(0x2400, 4): settings, 0x6007: option})
    if cause:
        drive.device.connection_lost(cause)
    else:
        drive.device.set_operational(False)
    drive.run(0.2)
    assert drive.state == state
    assert len(drive.emergencies) == (cause is not None and settings == 0x303)


def test_touch_probe_latches_both_edges_once():
    drive = Bench(sim={"switches": {"probe": (radians(1000), radians(1500))}}).enable(3)
    drive.write({0x60B8: 0x1531, 0x60FF: 600})
    drive.run(0.2)
    drive[0x60FF] = -600
    drive.run(0.3)
    assert drive[0x60B9] == 0x0307
    assert [drive[index] for index in (0x60BA, 0x60BB, 0x60BC, 0x60D5)] == [1000, 1500, 1024, 1]
    drive[0x60B8] = 0
    assert drive[0x60B9] == 0


@pytest.mark.parametrize(("absolute", "after"), [(False, 0), (True, 5000)])
def test_a_power_cycle_loses_the_position_and_the_settings(absolute, after):
    drive = Bench(sim={"position": radians(5000)}, readings={"absolute_encoder": absolute})
    drive.enable(8).run(0.1)
    assert drive[0x6064] == 5000
    drive.device.restart()
    assert (drive[0x6064], drive[0x6061], drive.state) == (after, 0, DISABLED)


@pytest.mark.parametrize("mode", [3, 9, 10])
@pytest.mark.parametrize("stale", [False, True])
def test_stale_targets_move_the_motor_on_enabling(mode, stale):
    drive = Bench(readings={"stale_targets": stale}).enable(mode)
    drive.run(0.1)
    assert (drive.mechanism.counts > 100) == stale


def test_a_drive_that_changes_mode_only_while_disabled():
    drive = Bench(readings={"mode_change_only_disabled": True}).enable(8)
    drive[0x6060] = 3
    drive.run(0.1)
    assert drive[0x6061] == 8
    drive[0x6040] = 7
    drive.until(lambda: drive[0x6061] == 3, timeout=0.01)


def test_a_drive_that_faults_on_enabling():
    drive = Bench(readings={"faults_on_enable": True})
    drive[0x6040], drive[0x6040] = 6, 15
    assert (drive.state, drive.emergencies[0][:2]) == (FAULT, b"\x00\x72")
    drive[0x6040] = 0x80
    assert drive.state == DISABLED


def test_a_late_mode_display_that_passes_through_a_vendor_mode():
    drive = Bench(readings={"mode_delay": 0.05, "vendor_mode_display": True})
    drive[0x6060] = 8
    shown = []
    for _ in range(3):
        drive.run(0.02)
        shown.append(drive[0x6061])
    assert shown == [0, -3, 8]


def test_a_slow_acknowledge_loses_a_hasty_set_point():
    drive = Bench(readings={"acknowledge_delay": 0.02}).enable(1)
    drive.write({0x607A: 900, 0x6040: 0x1F})
    drive.run(0.01)
    drive[0x6040] = 0x0F
    drive.run(0.2)
    assert (drive[0x6064], len(drive.violations)) == (0, 1)
    drive.offer(900)
    drive.run(0.3)
    assert drive[0x6064] == 900


def test_an_acknowledge_that_is_set_from_the_start():
    drive = Bench(readings={"acknowledge_initially_set": True}).enable(1)
    assert drive[0x6041] & 0x1000
    drive.offer(900)
    assert not drive[0x6041] & 0x1000


def test_a_drive_that_ignores_its_targets_looks_healthy():
    drive = Bench(readings={"ignores_targets": True}).enable(8)
    stream(drive, 0, 160, 30)
    assert (drive.mechanism.counts, drive[0x6041]) == (0, 0x1027)


@pytest.mark.parametrize(
    ("readings", "index"),
    [
        ({"firmware": "H"}, 0x2332),
        ({"firmware": "H"}, 0x60FD),
        ({"no_supported_modes": True}, 0x6502),
    ],
)
def test_objects_that_a_drive_may_lack(readings, index):
    drive = Bench(readings=readings).enable(8)
    with pytest.raises(Abort, match="06020000"):
        drive[index]
    stream(drive, 0, 100, 5)
    drive.run(0.3)
    assert (drive[0x6064], drive.violations) == (500, [])


@pytest.mark.parametrize(
    ("key", "value", "code"),
    [
        (0x6083, 9, 0x06090032),
        (0x6085, 32768, 0x06090031),
        (0x6060, 7, 0x06090030),
        ((0x2321, 4), 0, 0x06010002),
    ],
)
def test_refused_values(key, value, code):
    with pytest.raises(Abort) as refusal:
        Bench()[key] = value
    assert refusal.value.code == code


def test_a_linear_motor_counts_in_magnetic_pitches():
    limits = {"position": [-1, 1], "velocity": 1.0, "acceleration": 20.0}
    drive = spinning(
        600, type="prismatic", counts_per_rev=None, counts_per_metre=1e6, limits=limits
    )
    assert (drive[0x608F, 1], drive[0x2329, 0x0C]) == (20_000, 20)
    assert drive.mechanism.velocity == pytest.approx(0.2)


def test_a_second_axis_is_refused():
    with pytest.raises(BadInput, match="one axis"):
        Bench(axes=(0, 1))
