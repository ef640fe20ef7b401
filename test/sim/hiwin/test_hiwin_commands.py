import random
import struct

import pytest
from support import hiwin_bench as m
from support.hiwin_bench import TURN, Bench, access, common, servo, sub

from servobus.sim.bus import Fault


def connected(bench):
    bench.connect()


def servo_on(bench):
    bench.enable()


def in_phase_2(bench):
    bench.enable(synchronous=False)


def in_alarm(bench):
    bench.connect().sim.inject("x", Fault.FAULT)


def after_a_link_alarm(bench):
    bench.connect().sim.spoil(3, "late")
    bench.hold(common(m.NOP))


def feeding(bench):
    bench.enable().hold(servo(m.FEED, 0, -50_000, 500_000, 500_000, -1), 0.2)


def with_a_final_distance(bench):
    bench.enable().write(0x83, 5000)


def beside_the_home_switch(bench):
    bench.enable().write(0x84, 60_000)


def at_the_last_target(bench):
    bench.enable().hold(servo(m.INTERPOLATE, 99_900, 0, 0, 0, -1), 0.1)


# Section, state, command, response, and the bits of the response that the manual decides.
# Trailing zeros are left out, and "|" stands before the sub-command of a 48-byte frame.
FRAMES = [
    ("3.1.7", None, "0E00000030820410|", "0E00040030820410|", "FF00CFFFFFFFFFFF|FF"),
    ("3.1.7", None, "0E11000030820110", "0E000409", "FF00CFFF"),
    ("3.1.2", connected, "03220000010004", "03000400010004008D0A", "FF00CF" + "FF" * 9),
    ("3.1.2", connected, "03330000300018", "030004003000180079E000601E00773603",
     "FF00CF" + "FF" * 29),
    ("3.1.3", servo_on, "0444", "0400040A", "FF00CFFFFF"),
    ("3.1.4", in_alarm, "0555", "05000500000000000008", "FF00CF" + "FF" * 29),
    ("3.1.5", after_a_link_alarm, "0677", "060004", "FF00C7FFFFFF"),
    ("3.1.6", in_phase_2, "0D88", "0D0004", "FF00CFFF"),
    ("3.1.8", servo_on, "0F", "0F", "FF" * 32),
    ("3.1.9", connected, "1D99000000130100240101", "1D000400001301002401010011010106",
     "FF00CFFF00" + "FF" * 11),
    ("3.2.6", connected, "31AA000000005007", "31000400003C5007", "FF00CFFF033FFF0F"),
    ("3.2.8", at_the_last_target,
     "34BB00000000500700000000A086010050C30000FBFFFFFF00000000FFFFFFFF|30002098",
     "3400040000205007|30042098", "FF00CFFF0323FF0F|FF04FFFF"),
    ("3.2.8", in_phase_2, "34CC00000000000000000000E8030000000000000000000000000000FFFFFFFF",
     "3400040C0020", "FF00CFFF0323FF0F"),
    ("3.2.9", servo_on, "35DD000000005007000000006079FEFF0000040040420F0080841E0064",
     "35000400002050070050", "FF00CFFF0323FF0F0050"),
    ("3.2.10", feeding, "36EE0000060000000000000000000000B03CFFFF20A1070020A10700FFFFFFFF",
     "36000400022000000010", "FF00CFFF0323FF0F0010"),
    ("3.2.11", with_a_final_distance,
     "39FF40000005030000000000400D0300A086010040420F0040420F00FFFFFFFF",
     "39004400002103000050", "FF00CFFF0323FF0F0050"),
    ("3.2.12", beside_the_home_switch,
     "3A00800000010000000000008100000050C3000020A1070020A10700FFFFFFFF",
     "3A0084000020000000D0", "FF00CFFF0322FF0F00D0"),
    ("3.2.13", servo_on, "3C11000000005007C0001000000000000000FEFF40420F0040420F00FFFFFFFF",
     "3C00040000205007000004", "FF00CFFF0323FF0F000004"),
    ("3.2.14", servo_on, "3D2200000000500700000000A0860100E7FFFFFF",
     "3D00040000205007000002", "FF00CFFF0323FF0F000002"),
    ("3.2.15", connected, "40330000000000000000000000210210",
     "400004000000000000000000002102109001", "FF00CFFF0323FF0F00000000" + "FF" * 6),
    ("3.2.16", connected, "41440000000000000000000048000400FEFFFFFF",
     "41000400000000000000000048000400FEFFFFFF", "FF00CFFF0323FF0F00000000" + "FF" * 8),
    ("4.1.8", connected, "3055000000005007|4000000097400410",
     "3000040000005007|40040000974004100A0802", "FF00CFFF0323FF0F|FF04" + "FF" * 10),
    ("4.1.1", connected, "0D66|05", "0D0004|05000B", "FF00CFF0|FF000F"),
]  # fmt: skip


def frame(text):
    main, bar, rest = text.partition("|")
    return bytes.fromhex(main).ljust(32, b"\0") + bytes.fromhex(rest).ljust(16 * len(bar), b"\0")


@pytest.mark.parametrize(("section", "state", "command", "response", "mask"), FRAMES)
def test_responses_are_laid_out_as_in_the_manual(section, state, command, response, mask):
    readings = {"frame_size": len(frame(command)), "fault_code": 0x800, "firmware": 0x2080A}
    switches = {"home": (-0.002, -0.001), "probe": (0.003, 0.004)}
    bench = Bench(readings, {"switches": switches}, transmission=1000)
    if state:
        state(bench)

    def matches(got):
        return bytes(a & b for a, b in zip(got.raw, frame(mask), strict=True)) == frame(response)

    assert matches(bench.until(frame(command), matches)), section


def test_identity_is_the_same_by_id_and_in_memory():
    bench = Bench({"model": "e2"}).connect()
    for code, value in (
        (0x02, "06001A15"),
        (0x1A, "00D43000"),
        (0x1C, "08"),
        (0x38, "610000600000010003"),
        (0x40, "FE1F000006000000FE030000FE000000F8FF0F"),
        (0x80, b"ED2F-L0".hex()),
    ):
        expected = bytes.fromhex(value)
        size = len(expected)
        assert bench.hold(common(m.ID_RD, (code, 0, size))).raw[8 : 8 + size] == expected
        request = struct.pack("<xBHI", 0x11, size, 4 * code)
        assert bench.hold(common(m.MEM_RD, request)).raw[12 : 12 + size] == expected
    assert not bench.sim.violations


@pytest.mark.parametrize(
    ("command", "alarm"),
    [
        (common(0x20), 0x8),
        (common(m.ID_RD, (0x06, 0, 4)), 0x9),
        (common(m.ID_RD, (0x80, 0, 32)), 0x9),
        (common(m.CONFIG, (1,)), 0x9),
        (common(m.ALM_RD, (2,)), 0x9),
        (common(m.MEM_RD, struct.pack("<xBHI", 0x23, 1, 0x10124)), 0x9),
        (common(m.MEM_RD, struct.pack("<xBHI", 0x13, 6, 0x10004)), 0x9),
        (common(m.MEM_RD, struct.pack("<xBHI", 0x13, 1, 0x10184)), 0x9),
        (common(m.MEM_WR, struct.pack("<xBHI", 0x13, 1, 0x4)), 0x9),
        (servo(m.SVPRM_RD, access(0x2100, size=4)), 0x9),
        (servo(m.SVPRM_RD, access(0x21) | 1 << 24), 0x9),
        (servo(m.POSING), 0xA),
    ],
)
def test_a_bad_command_is_refused_counted_once_and_forgotten(command, alarm):
    bench = Bench().connect()
    response = bench.hold(command, 0.1)
    assert (response.cmd_alm, response.ready, response.d_alm) == (alarm, True, False)
    assert len(bench.sim.violations) == 1
    assert bench.hold(servo(m.SMON)).cmd_alm == 0


@pytest.mark.parametrize(
    ("transmission", "cycle", "data"),
    [
        (4000, 4000, (0x40, 2, 1, 0x10)),
        (4000, 4000, (0x30, 6, 1, 0x10)),
        (4000, 4000, (0x30, 2, 0, 0x10)),
        (4000, 4000, (0x30, 2, 1, 0x00)),
        (4000, 36_000, (0x30, 2, 9, 0x10)),
        (5000, 5000, (0x30, 2, 1, 0x10)),
        (1250, 1250, (0x30, 2, 1, 0x10)),
    ],
)
def test_a_bad_connect_stays_in_phase_1(transmission, cycle, data):
    bench = Bench(transmission=transmission, cycle=cycle)
    assert bench.hold(common(m.CONNECT, data)).cmd_alm == 9
    assert bench.hold(servo(m.SMON)).cmd_alm == 0xC


def test_a_com_tim_that_is_not_the_cards_breaks_synchronisation():
    bench = Bench(transmission=1000)
    assert bench.hold(common(m.CONNECT, (0x30, 2, 2, 0x10))).comm_alm == 0xB
    assert "COM_TIM" in bench.sim.violations[0]


def test_a_second_connect_needs_two_cycles_of_disconnect():
    bench = Bench().connect(synchronous=False).connect()
    assert bench.device.phase == 2
    bench.cycle(common(m.DISCONNECT))
    assert bench.connect().device.phase == 3
    assert "DISCONNECT" in bench.sim.violations[0]


@pytest.mark.parametrize("drops", [True, False])
def test_sync_set_with_the_servo_on(drops):
    bench = Bench({"sync_set_drops_servo": drops}).enable(synchronous=False)
    bench.hold(common(m.SYNC_SET))
    assert (bench.device.phase, bench.truth.powered) == (3, not drops)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_response_comes_late_and_is_busy_first(delay):
    bench = Bench({"response_delay": delay, "busy_cycles": 2})
    bench.hold(common(m.CONNECT, (0x30, 2, 1, 0x10)), 0.1)
    seen = [bench.cycle(common(m.ID_RD, (1, 0, 4), control=0x80)) for _ in range(delay + 3)]
    assert [r.raw[0] for r in seen] == [m.CONNECT] * delay + [m.ID_RD] * 3
    assert [(r.raw[2], r.word(8)) for r in seen[delay:]] == [(0x80, 0), (0x80, 0), (0x84, 0xA8D)]


def test_a_busy_drive_ignores_new_commands():
    bench = Bench({"config_time": 0.1}).connect()
    bench.cycle(common(m.CONFIG))
    assert bench.hold(servo(m.SV_ON), 0.05).raw[0] == m.CONFIG
    assert not bench.truth.powered


@pytest.mark.parametrize(
    ("how", "count", "comm_alm", "code"),
    [
        ("lost", 1, 0x2, 0x0960),
        ("lost", 2, 0x9, 0x0E60),
        ("corrupt", 1, 0x1, 0x0962),
        ("corrupt", 2, 0x8, 0x0E62),
        ("short", 1, 0x1, 0x0962),
        ("short", 2, 0x8, 0x0E62),
        ("unsynchronised", 1, 0x3, 0x0963),
        ("unsynchronised", 2, 0xA, 0x0E63),
        ("late", 1, 0xB, 0x0E61),
        ("repeated", 1, 0xC, 0x0E50),
    ],
)
def test_a_spoilt_frame_gets_its_warning_or_alarm_until_it_is_cleared(how, count, comm_alm, code):
    bench = Bench().enable()
    bench.sim.spoil(3, how, count)
    alarm = comm_alm >= 8
    response = bench.hold(servo(m.SMON), 0.1)
    assert (response.comm_alm, response.d_alm, response.status(13)) == (comm_alm, alarm, not alarm)
    assert bench.device.phase == (2 if alarm else 3)
    assert bench.codes() == [0x0FB1] * alarm + [code]
    assert bench.hold(servo(m.SV_ON)).cmd_alm == (0xA if alarm else 0)
    for command in (common(m.ALM_CLR), common(m.SYNC_SET), servo(m.SV_ON)):
        response = bench.hold(command)
    assert (response.comm_alm, response.status(13), bench.device.phase) == (0, True, 3)
    assert not bench.sim.violations


def test_errors_that_are_not_consecutive_stay_warnings_and_phase_2_has_no_watchdog():
    bench = Bench().enable(synchronous=False)
    for how in ("lost", "repeated", "late", "lost"):
        bench.sim.spoil(3, how)
        response = bench.hold(servo(m.SMON))
    assert (response.comm_alm, response.status(13)) == (2, True)


def test_an_alarm_clears_on_the_rising_bit_once_its_cause_is_gone():
    bench = Bench().enable()
    bench.sim.inject("x", Fault.FAULT)
    clearing = common(m.NOP, control=8)
    assert bench.hold(clearing).raw[2] == 0b1101
    bench.sim.inject("x", Fault.FAULT, active=False)
    assert bench.hold(clearing).d_alm
    assert bench.hold(common(m.NOP)).raw[2] == 0b0101
    assert not bench.hold(clearing).d_alm
    assert not bench.truth.powered
    bench.reboot()
    assert bench.connect().codes(mode=1) == [0x0D00]
    bench.hold(common(m.ALM_CLR, (1,)))
    assert bench.codes(mode=1) == []


def test_the_defaults_are_the_factorys():
    bench = Bench().connect()
    expected = {0x0A: 2**23, 0x09: -1, 0x21: 32, 0x22: 1, 0x66: 7, 0x84: 6000, 0x85: 20_000}
    expected |= {0x87: 1, 0x88: 0, 0x220E: 32, 0x3001: 2**23}
    assert {number: bench.read(number) for number in expected} == expected
    assert [bench.write(0x23, 0), bench.write(0x0A, 1), bench.write(0x47, 3)] == [9, 9, 9]


@pytest.mark.parametrize(("ranges", "kept"), [("pt", 12_000), ("fine", 12_345), ("literal", 6000)])
def test_speeds_in_parameters_have_three_readings(ranges, kept):
    bench = Bench({"ranges": ranges}).connect()
    bench.write(0x84, 12_345)
    assert bench.read(0x84) == kept


def test_units_change_only_at_config():
    bench = Bench().connect()
    bench.write(0x48, -2)
    push = servo(m.TRQCTRL, TURN, 100)
    bench.sim.inject("x", Fault.BLOCK)
    for share in (1.0, 0.01):
        bench.hold(servo(m.SV_ON))
        bench.hold(push, 0.1)
        assert bench.truth.torque == pytest.approx(share * bench.truth.rated_torque)
        bench.hold(servo(m.SV_OFF))
        bench.configure()


def test_the_gear_needs_a_save_and_a_reset_and_other_writes_are_lost_without_a_save():
    bench = Bench({"encoder": "absolute"}, {"position": 0.02}).connect()
    bench.write(0x21, 16)
    bench.configure()
    assert bench.hold(servo(m.SENS_ON)).apos == TURN
    assert (bench.codes(), bench.read(0x3110, size=2)) == ([0x0941], 1 << 9)
    bench.write(0x3216, 1, size=2)
    saved = bench.until(servo(m.SVPRM_RD, access(0x3216, 2)), lambda r: r.word(16) == 0)
    assert saved.comm_alm == 0xB
    bench.write(0x66, 99)
    bench.write(0x3215, 1, size=2)
    bench.hold(common(m.NOP), 0.3)
    assert bench.connect().hold(servo(m.SENS_ON)).apos == 2 * TURN
    assert (bench.read(0x66), bench.device.parameters.saves) == (7, 1)


def test_memory_and_parameters_are_reached_in_motion_by_sub_command():
    bench = Bench().enable()
    run = servo(m.VELCTRL, 0, TURN, -1, -1, -1, io=0x500000)
    bench.hold(run + sub(m.MEM_WR, struct.pack("<xBHIi", 0x13, 1, 0x10000 + 4 * 0x66, 55)), 0.2)
    for number, size, value in ((0x2522, 4, 55), (0x4000, 4, 6000), (0x4006, 2, 5)):
        response = bench.hold(run + sub(m.SVPRM_RD, struct.pack("<I", access(number, size))))
        assert (response.subcmd_alm, response.word(40)) == (0, value)
    assert bench.hold(run + sub(m.ID_RD)).subcmd_alm == 8
    assert bench.truth.speed == pytest.approx(TURN, rel=0.01)


def test_a_pt_parameter_that_the_machine_file_sets_exists():
    bench = Bench(parameters=[{"index": 0x2520, "type": "u32", "value": 1}]).connect()
    assert (bench.write(0x2520, 77), bench.read(0x2520), bench.write(0x2521, 1)) == (0, 77, 9)


@pytest.mark.parametrize("counts", [4096, 2**23, 2**28, 3600.5])
def test_resolution_over_gear_is_the_machine_files(counts):
    bench = Bench(counts_per_rev=counts).connect()
    assert bench.read(0x0A) * bench.read(0x22) / bench.read(0x21) == pytest.approx(counts)


@pytest.mark.parametrize("seed", range(6))
def test_random_frames_never_break_the_drive(seed):
    rng = random.Random(seed)
    readings = {"encoder": ("incremental", "absolute")[seed % 2], "busy_cycles": seed % 3}
    bench = Bench(readings)
    codes = [*range(0x42), *range(0x34, 0x42), *range(0x34, 0x42)]
    numbers = [*range(0x94), 0x2100, 0x2102, 0x2402, 0x3200, 0x3215, 0x3216, *range(0x4000, 0x4010)]

    def word():
        parameter = access(rng.choice(numbers), rng.choice((2, 4)))
        choices = (0, 1, -1, 0x011300, 0x10000 + rng.randrange(0x300), parameter, parameter)
        return rng.choice((*choices, rng.randrange(9999), rng.getrandbits(32))) & 0xFFFFFFFF

    moved = 0
    for _ in range(40):
        bench.hold(common(m.DISCONNECT))
        bench.hold(common(m.CONNECT, (0x30, 0x82, 1, 0x10)))
        for command in (common(m.ALM_CLR), servo(m.SENS_ON), servo(m.SV_ON)):
            bench.hold(command)
        for _ in range(30):
            main = common(rng.choice(codes), struct.pack("<7I", *(word() for _ in range(7))))
            side = sub(rng.choice(codes), struct.pack("<3I", word(), word(), word()), word() >> 8)
            response = bench.cycle(main + side)
            assert response is None or len(response.raw) == 48
            assert abs(bench.truth.velocity) < 2.2
            moved += bench.truth.velocity != 0.0
    assert moved


@pytest.mark.parametrize(("reading", "code"), [("refused", m.SMON), ("ignored", m.NOP)])
def test_commands_before_connect(reading, code):
    assert Bench({"phase_1_commands": reading}).hold(servo(m.SMON)).raw[0] == code


def test_a_second_connect_can_be_accepted():
    bench = Bench({"second_connect": "accepted"}).connect(synchronous=False).connect()
    assert bench.device.phase == 3


def test_a_link_alarm_can_come_alone_and_go_with_disconnect():
    bench = Bench({"link_alarm_raises_fb1": False, "disconnect_clears_alarms": True}).enable()
    bench.sim.spoil(3, "late")
    response = bench.hold(servo(m.SMON))
    assert (response.comm_alm, response.d_alm, response.status(13)) == (0xB, False, False)
    bench.hold(common(m.DISCONNECT))
    assert bench.connect().codes() == []


@pytest.mark.parametrize(
    ("readings", "command", "alarm"),
    [
        ({"bad_combination": "main-refused"}, servo(m.SENS_ON) + sub(m.ALM_RD), 0xB),
        ({"unsupported_monitor": "refused"}, servo(m.SMON, control=0xE << 20), 0x9),
        ({"memory_commands": False}, common(m.MEM_RD, struct.pack("<xBHI", 0x13, 1, 4)), 0x8),
    ],
)
def test_stricter_readings_refuse_more(readings, command, alarm):
    assert Bench().connect().hold(command).cmd_alm == 0
    assert Bench(readings).connect().hold(command).cmd_alm == alarm


def test_the_gear_can_apply_at_config():
    bench = Bench({"gear_applies": "config", "gear": 1}, {"position": 0.02}).connect()
    assert bench.read(0x0A) == TURN
    bench.write(0x21, 2)
    bench.configure()
    assert (bench.hold(servo(m.SMON)).apos, bench.codes()) == (TURN // 2, [])


def test_common_monitors_and_inputs():
    bench = Bench({"unlisted_inputs": False}, {"switches": {"probe": (-1, 1)}}).enable()
    bench.device.inputs = 0x81
    bench.write(0x89, 6)
    response = bench.hold(servo(m.VELCTRL, 0, TURN, -1, -1, -1, control=0x65C << 16), 0.2)
    assert (response.word(20), response.word(28)) == (0x0103, TURN)
    assert response.word(24) == pytest.approx(TURN, rel=0.001)
    assert (response.raw[11], response.input(4)) == (0x81, False)


def test_multi_turn_data_clears_with_the_servo_off_and_shows_after_a_restart():
    bench = Bench({"encoder": "absolute"}, {"position": 0.11}).enable()
    bench.write(0x3200, 1)
    assert bench.read(0x3200) == 16
    bench.hold(servo(m.SV_OFF))
    bench.write(0x3200, 1)
    assert bench.read(0x3200) == 4
    bench.reboot()
    assert bench.enable().hold(servo(m.SMON)).apos == TURN // 2
