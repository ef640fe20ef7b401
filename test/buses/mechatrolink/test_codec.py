import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from servobus.buses.mechatrolink import codec, timing, words
from servobus.buses.mechatrolink.codec import Command
from servobus.buses.mechatrolink.words import Bits, Monitor

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
TABLES = (codec.COMMANDS, codec.RESPONSES, codec.SUB_COMMANDS, codec.SUB_RESPONSES)
LAYOUTS = [layout for table in TABLES for layout in table.values()]
WORDS = words.Word.__subclasses__()
frames = st.binary(min_size=48, max_size=48)


def fields_of(word):
    return {name: bits for name, bits in vars(word).items() if isinstance(bits, Bits)}


def mask_of(word):
    return word.of(**{name: bits.largest for name, bits in fields_of(word).items()})


def bitmap(digits):
    bits = int.from_bytes(bytes.fromhex(digits), "little")
    return {number for number in range(256) if bits >> number & 1}


@quick
@given(frames)
def test_every_layout_survives_a_round_trip_and_zeroes_what_is_reserved(noise):
    for layout in LAYOUTS:
        frame = bytearray(noise)
        frame[layout.span.start] = layout.code
        values = layout.unpack(frame)
        expected = bytearray(48)
        expected[layout.span.start] = layout.code
        for field in layout.fields.values():
            span = slice(field.offset, field.offset + field.size)
            expected[span] = frame[span]
        assert layout.pack(**values) == expected[layout.span]
        assert layout.unpack(expected) == values


@quick
@given(st.integers(0, 2**32 - 1))
def test_every_word_survives_a_round_trip(number):
    for word in WORDS:
        values = {name: getattr(word(number), name) for name in fields_of(word)}
        assert word.of(**values) == number & mask_of(word)


def test_no_two_fields_overlap_and_none_leaves_its_part_of_the_frame():
    for layout in LAYOUTS:
        used = [f.offset + byte for f in layout.fields.values() for byte in range(f.size)]
        assert len(used) == len(set(used))
        assert set(used) <= set(range(layout.span.start + 1, layout.span.stop))
    for word in WORDS:
        widths = sum(bits.largest.bit_count() for bits in fields_of(word).values())
        assert mask_of(word).bit_count() == widths


@pytest.mark.parametrize("values", [{"TPOS": 2**31}, {"TSPD": -1}, {"TLIM": 2**32}])
def test_a_value_that_does_not_fit_is_never_truncated(values):
    with pytest.raises(ValueError, match="does not fit"):
        codec.COMMANDS[Command.POSING].pack(**values)


def test_a_value_too_wide_for_its_bits_is_refused():
    with pytest.raises(ValueError, match="CMD_ID"):
        words.CmdCtrl.of(CMD_ID=4)


@pytest.mark.parametrize("frame", [b"", b"\x30" + bytes(30), b"\x31" + bytes(31)])
def test_a_short_or_foreign_frame_is_not_decoded(frame):
    with pytest.raises(ValueError, match="SMON"):
        codec.RESPONSES[Command.SMON].unpack(frame)


@pytest.mark.parametrize(
    ("word", "value"),
    [
        (words.Wdt.of(SN=5, MN=6), 0x56),
        (words.ComMod.of(SUBCMD=1, SYNCMODE=1), 0x82),
        (words.CmdCtrl.of(CMD_ID=2, ALM_CLR=1), 0x88),
        (words.CmdStat.of(D_ALM=1, CMDRDY=1, COMM_ALM=0xC), 0xC005),
        (words.CmdStat.of(D_WAR=1, RCMD_ID=1, CMD_ALM=9), 0x0942),
        (words.SvcmdCtrl.of(SEL_MON2=Monitor.FSPD, SEL_MON3=Monitor.TRQ), 0x0750_0000),
        (words.SvcmdCtrl.of(CMD_CANCEL=1, STOP_MODE=1), 0x06),
        (words.SvcmdCtrl.of(LT_REQ1=1, LT_SEL1=1, SEL_MON1=Monitor.LPOS1), 0x0003_0500),
        (words.SvcmdStat.of(POS_RDY=1, PON=1, M_RDY=1), 0x1C00),
        (words.SvcmdStat.of(SV_ON=1, L_CMP1=1, CMD_CANCEL_CMP=1), 0x2102),
        (words.IoCommand.of(P_CL=1, N_CL=1, OUTPUTS=1), 0x0010_00C0),
        (words.IoStatus.of(DEN=1, NEAR=1, PSET=1, ZSPD=1), 0x0008_7000),
        (words.IoStatus.of(BRK_ON=1, ZPOINT=1, V_LIM=1), 0x0002_8200),
        (words.SubCtrl.of(SEL_MON4=Monitor.PERR, SEL_MON5=Monitor.ALARM, SEL_MON6=9), 0x98_2000),
        (words.SubStat.of(SUBCMDRDY=1, SUBCMD_ALM=0xB), 0x0B04),
        (words.MemoryMode.of(MODE=1, DATA_TYPE=3), 0x13),
        (words.ZretMode.of(HOME_DIR=1, TYPE=1), 0x81),
    ],
)
def test_bits_lie_where_the_manual_puts_them(word, value):
    assert word == value


def test_the_words_cover_the_supported_bits_of_section_7_1_5():
    assert mask_of(words.SvcmdCtrl) == 0x0FFF_3F0F
    assert mask_of(words.SvcmdStat) == 0x0FFF_3F03
    assert mask_of(words.IoCommand) == 0x00F0_00C0
    only_in_section_2_12_2 = words.IoStatus.of(EXT1=1, ESTP=1, P_SOT=1, N_SOT=1)
    assert mask_of(words.IoStatus) == 0xFF0F_F20E | only_in_section_2_12_2


def test_the_codec_has_every_command_that_section_3_1_2_lists():
    assert set(codec.COMMANDS) == bitmap("79 E0 00 60 1E 00 77 36 03")
    assert set(codec.SUB_COMMANDS) == bitmap("61 00 00 60 00 00 01 00 03")


@pytest.mark.parametrize(
    ("main", "allowed"),
    [(Command.ZRET, 8), (Command.ID_RD, 8), (Command.SYNC_SET, 2), (Command.CONNECT, 1)],
)
def test_combinations_follow_section_4_1_1(main, allowed):
    assert sum(codec.may_combine(main, sub) for sub in Command) == allowed


def test_alarm_codes_keep_their_order():
    data = int.from_bytes(bytes.fromhex("600E 0000 B10F 0008"), "little")
    assert codec.alarm_codes(data) == [0x0E60, 0x0FB1, 0x0800]


def test_addresses_span_the_switch_settings_of_section_2_3():
    assert (codec.ADDRESSES[0], codec.ADDRESSES[-1]) == (0x03, 0xEF)


def test_com_tim_is_that_of_section_3_1_7():
    assert timing.Cycles(transmission=500e-6, communication=2e-3).com_tim == 4


@pytest.mark.parametrize(
    ("rate", "transmission", "com_tim"),
    [(4000, 250, 1), (800, 250, 5), (333.3, 3000, 1), (250, 4000, 1), (31.25, 4000, 8)],
)
def test_a_rate_gets_the_slowest_transmission_cycle_that_divides_it(rate, transmission, com_tim):
    cycles = timing.cycles_for(rate)
    assert (round(cycles.transmission * 1e6), cycles.com_tim) == (transmission, com_tim)


@quick
@given(st.floats(1e-3, 1e6))
def test_the_rates_suggested_fit_as_they_are_printed(rate):
    for suggestion in timing.rates_around(rate):
        assert timing.cycles_for(float(f"{suggestion:.6g}")) is not None
