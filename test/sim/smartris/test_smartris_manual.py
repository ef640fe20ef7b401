"""Every exchange that the two manuals print. Misprints are corrected, and marked so.

In a script, `request -> answer` is an SDO, `> id data` is sent, `< id data` is the next frame on
that identifier, and `wait s` lets time pass. An answer of `ok` is the download's confirmation.
"""

import pytest
from support.can_bench import running_smartris, smartris

from servobus.sim.bus import Fault

SAVE_AND_RESET = """
    23 10 10 01 73 61 76 65 -> ok
    > 000 81 00
    wait 0.5
    < 70{0} 00
    < 08{0} 00 00 00 00 00 00 00 00
"""
FACTORS = """
    23 96 60 01 00 40 00 00 -> ok
    23 96 60 02 3C 00 00 00 -> ok
    23 97 60 01 00 40 00 00 -> ok
    23 97 60 02 3C 00 00 00 -> ok
"""


def play(bench, script):
    for line in filter(None, map(str.strip, script.splitlines())):
        first, _, rest = line.partition(" ")
        if first == "wait":
            bench.run(float(rest))
        elif first == ">":
            bench.take()
            bench.send(int(rest[:3], 16), rest[4:])
        elif first == "<":
            assert bench.take(int(rest[:3], 16))[0] == bytes.fromhex(rest[4:]), line
        else:
            request, answer = line.split(" -> ")
            answer = f"60 {request[3:11]} 00 00 00 00" if answer == "ok" else answer
            assert bench.ask(request).hex(" ") == answer.lower(), line


SETTINGS = {
    "2-8 synchronous RPDO1": """
        23 00 14 01 00 00 00 80 -> ok
        2F 00 14 02 01 00 00 00 -> ok
        23 00 14 01 01 02 00 00 -> ok""",
    "2-8 remap RPDO1": """
        23 00 14 01 00 00 00 80 -> ok
        2F 00 16 00 00 00 00 00 -> ok
        23 00 16 01 10 00 40 60 -> ok
        23 00 16 02 20 00 FF 60 -> ok
        2F 00 16 00 02 00 00 00 -> ok
        23 00 14 01 01 02 00 00 -> ok""",
    "2-8 event timer of TPDO1": """
        23 00 18 01 00 00 00 80 -> ok
        2B 00 18 05 64 00 00 00 -> ok
        23 00 18 01 81 01 00 00 -> ok""",
    "2-8 remap TPDO1": """
        23 00 18 01 00 00 00 80 -> ok
        2F 00 1A 00 00 00 00 00 -> ok
        23 00 1A 01 10 00 41 60 -> ok
        23 00 1A 02 20 00 6C 60 -> ok
        2F 00 1A 00 02 00 00 00 -> ok
        23 00 18 01 81 01 00 00 -> ok""",
    # The manual's 0x960000 is in counts a minute.
    "2-17 600 rpm in factory units": """
        2F 60 60 00 03 00 00 00 -> ok
        2B 40 60 00 06 00 00 00 -> ok
        wait 0.04
        2B 40 60 00 07 00 00 00 -> ok
        wait 0.04
        2B 40 60 00 0F 00 00 00 -> ok
        23 FF 60 00 00 00 96 00 -> 80 FF 60 00 31 00 09 06
        23 FF 60 00 00 80 02 00 -> ok
        wait 1.2
        40 6C 60 00 00 00 00 00 -> 43 6C 60 00 00 80 02 00""",
    "8-3 emergency input": """
        2B 08 30 01 01 00 00 00 -> ok
        2B 08 30 02 01 00 00 00 -> ok""",
    "8-3 dynamic brake": """
        2B 07 30 01 01 00 00 00 -> ok
        2B 07 30 04 64 00 00 00 -> ok"""
    + SAVE_AND_RESET.format(1),
    "8-3 motor brake": "2B 02 30 01 01 00 00 00 -> ok"
    + SAVE_AND_RESET.format(1)
    + "40 02 30 07 00 00 00 00 -> 4B 02 30 07 01 00 00 00",
    "8-3 manual brake": """
        2B 02 30 05 01 00 00 00 -> ok
        23 FE 60 01 00 00 00 00 -> ok
        23 FE 60 01 01 00 00 00 -> ok""",
    "8-3 analog output": """
        2B 50 30 01 00 00 00 00 -> ok
        2B 50 30 01 01 00 00 00 -> ok
        2B 50 30 02 00 08 00 00 -> ok
        40 50 30 03 00 00 00 00 -> 4B 50 30 03 00 08 00 00""",
    "10-2 firmware version": "40 0A 10 00 00 00 00 00 -> 43 0A 10 00 31 30 38 00",
    "10-4 remap TPDO4": """
        23 03 18 01 00 00 00 80 -> ok
        2F 03 1A 00 00 00 00 00 -> ok
        2F 03 18 02 01 00 00 00 -> ok
        23 03 1A 01 10 00 41 60 -> ok
        23 03 1A 02 20 00 6C 60 -> ok
        2F 03 1A 00 02 00 00 00 -> ok
        23 03 18 01 81 04 00 00 -> ok
        40 03 18 00 00 00 00 00 -> 4F 03 18 00 05 00 00 00
        40 03 18 01 00 00 00 00 -> 43 03 18 01 81 04 00 00
        40 03 18 02 00 00 00 00 -> 4F 03 18 02 01 00 00 00
        40 03 18 03 00 00 00 00 -> 4B 03 18 03 05 00 00 00
        40 03 18 04 00 00 00 00 -> 80 03 18 04 11 00 09 06
        40 03 18 05 00 00 00 00 -> 4B 03 18 05 00 00 00 00
        40 03 1A 00 00 00 00 00 -> 4F 03 1A 00 02 00 00 00
        40 03 1A 01 00 00 00 00 -> 43 03 1A 01 10 00 41 60
        40 03 1A 02 00 00 00 00 -> 43 03 1A 02 20 00 6C 60
    """
    + "\n".join(f"40 03 1A 0{n} 00 00 00 00 -> 43 03 1A 0{n} 00 00 00 00" for n in range(3, 9)),
    "11-2 heartbeat": """
        > 000 01 01
        2B 17 10 00 64 00 00 00 -> ok
        wait 0.1
        < 701 05
        wait 0.1
        < 701 05
        > 700
        wait 0.1
        < 701 05""",
}


@pytest.mark.parametrize("section", SETTINGS)
def test_settings_are_answered_as_printed(section):
    bench = smartris()
    play(bench, SETTINGS[section])
    assert bench.sim.violations == []


def enable_and_run(switched_on, enabled):
    return f"""
        2F 60 60 00 03 00 00 00 -> ok
        2B 40 60 00 06 00 00 00 -> ok
        wait 0.04
        2B 40 60 00 07 00 00 00 -> ok
        40 41 60 00 00 00 00 00 -> 4B 41 60 00 {switched_on} 00 00
        23 83 60 00 E8 03 00 00 -> ok
        23 84 60 00 E8 03 00 00 -> ok
        wait 0.04
        2B 40 60 00 0F 00 00 00 -> ok
        wait 0.04
        40 41 60 00 00 00 00 00 -> 4B 41 60 00 {enabled} 00 00
        23 FF 60 00 E8 03 00 00 -> ok
        wait 1.4
        40 6C 60 00 00 00 00 00 -> 43 6C 60 00 E8 03 00 00
        23 FF 60 00 00 00 00 00 -> ok
    """


@pytest.mark.parametrize("edition", ["later", "earlier"])
@pytest.mark.parametrize(
    ("controlword", "later", "earlier"),
    [("07", "33 16", "23 00"), ("00", "50 16", "40 00"), ("02", "17 16", "07 00")],
)
def test_profile_velocity_runs_and_stops_as_in_chapter_10(edition, controlword, later, earlier):
    if edition == "later":
        bench = smartris(units="rpm")
        play(bench, enable_and_run("33 10", "37 12"))
    else:
        bench = smartris(edition=edition)
        play(bench, FACTORS + enable_and_run("23 00", "27 00"))
    stop = f"""
        2B 40 60 00 {controlword} 00 00 00 -> ok
        wait 1.0
        40 41 60 00 00 00 00 00 -> 4B 41 60 00 {later if edition == "later" else earlier} 00 00"""
    play(bench, stop)
    assert bench.truth.velocity == 0
    assert bench.sim.violations == []


def test_the_trace_of_10_1_boots_with_a_notice_and_runs_without_an_nmt_start():
    bench = smartris(units="rpm", announces_controller=True)
    bench.sim.inject("axis", Fault.POWER_CYCLE)
    bench.run(0.5)
    notice = bytes.fromhex("70 81 11 00 00 00 00 00")
    assert bench.take() == [(0x701, b"\0"), (0x081, bytes(8)), (0x081, notice)]
    play(bench, enable_and_run("33 10", "37 12"))


@pytest.mark.parametrize(("edition", "statusword"), [("later", "33 15"), ("earlier", "23 00")])
def test_the_emergency_input_reads_as_in_8_3(edition, statusword):
    bench = running_smartris(100, edition=edition)
    bench.device.set_emergency_input(True)
    script = f"""
        wait 0.5
        40 41 60 00 00 00 00 00 -> 4B 41 60 00 {statusword} 00 00
        40 08 30 03 00 00 00 00 -> 4B 08 30 03 01 00 00 00"""
    play(bench, script)


@pytest.mark.parametrize("edition", ["later", "earlier"])
def test_the_safety_state_reads_as_in_8_3(edition):
    bench = running_smartris(edition=edition)
    bench.sim.inject("axis", Fault.STO)
    # DM1803-1 §10-5 prints the last two values against its own tables.
    script = """
        40 41 60 00 00 00 00 00 -> 4B 41 60 00 23 40 00 00
        40 00 40 01 00 00 00 00 -> 4B 00 40 01 01 00 00 00
        40 02 20 00 00 00 00 00 -> 4B 02 20 00 80 00 00 00"""
    play(bench, script)


@pytest.mark.parametrize(
    ("edition", "code", "entry", "empty", "abort"),
    [
        ("later", 0x2350, "50 23 00 00", 8, "24 00 00 08"),
        ("earlier", 0xFF00, "00 FF 81 00", 1, "11 00 09 06"),
    ],
)
def test_the_history_reads_as_in_8_3_and_dm1803_10_6(edition, code, entry, empty, abort):
    bench = smartris(edition=edition)
    bench.device.states.trip(0x3220)
    bench.device.states.trip(code)
    script = f"""
        40 03 10 00 00 00 00 00 -> 4F 03 10 00 02 00 00 00
        40 03 10 01 00 00 00 00 -> 43 03 10 01 {entry}
        22 03 10 00 00 00 00 00 -> ok
        40 03 10 0{empty} 00 00 00 00 -> 80 03 10 0{empty} {abort}"""
    play(bench, script)


def test_the_speed_monitor_of_8_3_reads_full_scale():
    script = """
        2B 50 30 01 02 00 00 00 -> ok
        40 50 30 03 00 00 00 00 -> 4B 50 30 03 FF 0F 00 00"""
    play(running_smartris(500, top_speed=500), script)


def test_the_pdos_of_10_3_have_the_default_layouts():
    # The manual pads these to eight bytes, which its next example shows to be an error, and its
    # statusword 0x02C0 is not that of a running drive.
    bench = smartris(units="rpm")
    script = """
        > 000 01 01
        > 201 06 00 03 00 00 00 00
        wait 0.04
        > 301 07 00 A0 86 01 00
        wait 0.04
        > 401 0F 00 E8 03 00 00
        wait 1.5"""
    play(bench, script)
    bench.take()
    bench.send(0x181, remote=True)
    bench.send(0x381, remote=True)
    play(bench, "< 181 37 06 03 00 00 30 00\n< 381 37 06 E8 03 00 00")
    for record in (0x1400, 0x1402, 0x1800, 0x1802):
        bench.write(record, 2, 1)
    play(bench, "> 080\n< 181 37 06 03 00 00 30 00\n< 381 37 06 E8 03 00 00\n> 501 00 00 E8 03")
    assert (bench.read(0x607A), bench.read(0x6071), bench.read(0x6040)) == (100_000, 1000, 0)
    assert bench.sim.violations == []


def test_the_padded_rpdo_of_10_3_draws_its_emergency():
    bench = smartris()
    play(bench, "> 000 01 01\n> 201 07 00 03 86 01 00 00 00\n< 081 20 82 11 00 00 00 00 00")
    assert bench.read(0x6061) == 3


def test_the_node_id_changes_as_in_11_1():
    bench = smartris()
    play(bench, "2F 00 20 00 03 00 00 00 -> ok" + SAVE_AND_RESET.format(3))
    bench.node = 3
    play(bench, "40 00 20 00 00 00 00 00 -> 4F 00 20 00 03 00 00 00")
    assert bench.read(0x1800, 1) == 0x183


def test_the_bit_rate_changes_as_in_11_1():
    bench = smartris(address=3)
    play(bench, "2B 01 20 00 F4 01 00 00 -> ok\n23 10 10 01 73 61 76 65 -> ok\n> 000 81 00")
    bench.sim.settings = bench.sim.settings.model_copy(update={"bitrate": 500_000})
    script = """
        wait 0.5
        < 703 00
        < 083 00 00 00 00 00 00 00 00
        40 01 20 00 00 00 00 00 -> 4B 01 20 00 F4 01 00 00"""
    play(bench, script)
    bench.sim.settings = bench.sim.settings.model_copy(update={"bitrate": 1_000_000})
    with pytest.raises(TimeoutError):
        bench.read(0x2001)


def test_the_units_change_in_two_resets_as_in_11_1():
    bench = smartris(address=3)
    defaults = [bench.read(index) for index in (0x606D, 0x606F, 0x60C5, 0x60C6, 0x6083, 0x6084)]
    assert defaults == [13653, 1365, 608393, 608393, 273066, 273066]
    play(bench, FACTORS + SAVE_AND_RESET.format(3))
    assert bench.read(0x603F) == 0
    for index, value in ((0x606D, 50), (0x606F, 5), (0x60C6, 2228), (0x6083, 1000), (0x6084, 1000)):
        bench.write(index, 0, value)
    play(bench, "23 C5 60 00 B4 08 00 00 -> ok" + SAVE_AND_RESET.format(3))
    assert bench.read(0x603F) == 0


def test_values_left_in_the_old_units_fault_the_next_boot():
    bench = smartris()
    play(bench, FACTORS + SAVE_AND_RESET.format(1) + "> 000 81 00\nwait 0.5")
    assert bench.emergencies() == [0, 0x8B15]  # 60C5h, now 608393 rpm/s


def test_the_earlier_name_is_uploaded_in_segments_as_in_dm1803_10_2():
    script = """
        40 08 10 00 00 00 00 00 -> 41 08 10 00 43 00 00 00
        60 00 00 00 00 00 00 00 -> 00 4C 61 66 65 72 74 20
        70 00 00 00 00 00 00 00 -> 10 53 65 72 76 6F 20 44
        60 00 00 00 00 00 00 00 -> 00 72 69 76 65 73 20 2D
        70 00 00 00 00 00 00 00 -> 10 20 41 47 56 20 50 72
        60 00 00 00 00 00 00 00 -> 00 6F 6A 65 63 74 20 77
        70 00 00 00 00 00 00 00 -> 10 69 74 68 20 43 41 4E
        60 00 00 00 00 00 00 00 -> 00 6F 70 65 6E 20 70 72
        70 00 00 00 00 00 00 00 -> 10 6F 74 6F 63 6F 6C 20
        60 00 00 00 00 00 00 00 -> 00 20 20 20 20 20 20 20
        70 00 00 00 00 00 00 00 -> 17 20 2A 0D 00 00 00 00"""
    play(smartris(edition="earlier"), script)


# Chapter 7: each index, with its last sub-index where it has more than 0.
CHAPTER_7 = """
    1000 1001 1002 1005 1008 1009 100A 100C 100D 1010:5 1011:5 1014 1017 1018:4 1029:1
    1600:8 1601:8 1602:8 1603:8 1A00:8 1A01:8 1A02:8 1A03:8 2000 2001 2002 2003 2004 2030 2031 2032
    2041 2050 2053 2054 2060 2070 3001:5 3002:7 3003:7 3004:6 3005:10 3006:5 3007:5 3008:3 3021:5
    3022:5 3023:5 3024:5 3030:6 3031:5 3032:5 3033:5 3034:5 3050:5 3100 3200:6 3201:6 3300 4000:2
    4100:5 4101:2 4102:2 4103:2 4200:3 6007 603F 6040 6041 605A 605B 605C 605D 605E 6060 6061 6062
    6063 6064 6065 6066 6067 6068 606B 606C 606D 606E 606F 6070 6071 6072 6073 6074 6075 6076 6077
    6078 6079 607A 607B 607C 607D 607E 607F 6080 6081 6082 6083 6084 6085 6086 6087 6088 6096:2
    6097:2 60C5 60C6 60E0 60E1 60FD 60FE:2 60FF 6402 6403 6404 6502
"""


def test_each_object_of_chapter_7_is_there():
    bench = smartris()
    for listed in CHAPTER_7.split():
        index, _, last = listed.partition(":")
        for subindex in range(int(last or 0) + 1):
            request = f"40 {index[2:]} {index[:2]} {subindex:02X} 00 00 00 00"
            assert bench.ask(request)[0] & 0xF0 == 0x40, request
