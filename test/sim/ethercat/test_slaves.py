import random
import struct

import pytest
from support.ethercat_bench import PERIOD, EthercatBench, joint

from servobus.sim.bus import Fault
from servobus.sim.dictionary import Entry

FREE = joint(drive="faulhaber-mc", readings={"strict_sync_types": False})


def frame(command, slave, offset, data):
    datagram = struct.pack("<BBHHHH", command, 0, slave, offset, len(data), 0) + data + bytes(2)
    return bytes(12) + b"\x88\xa4" + struct.pack("<H", 0x1000 | len(datagram)) + datagram


def test_a_gap_in_the_positions_holds_a_passive_slave():
    bench = EthercatBench(joint(address=1))
    assert [(each["coe"], each["man"]) for each in bench.found] == [(False, 0), (True, 0x58F)]
    bench.operate()
    assert (bench.state(0), bench.state(1), bench.wkc) == ((8, 0), (8, 0), 3)
    assert bench.sim.violations == []


@pytest.mark.parametrize(("command", "count"), [(1, 1), (2, 1), (3, 3), (10, 1), (11, 1), (12, 3)])
def test_working_counters_follow_table_3_5_2_3(command, count):
    bench = EthercatBench(joint())
    bench.operate()
    sent = frame(command, 0, 0x1F00, bytes(2)) if command < 10 else frame(command, 0, 0, bytes(176))
    assert bench.sim.chain.frame(sent)[-2] == count


@pytest.mark.parametrize(("state", "code"), [(8, 0x11), (3, 0x11), (5, 0x12), (4, 0x1D)])
def test_a_wrong_transition_is_refused_until_acknowledged(state, code):
    bench = EthercatBench(joint())
    bench.call("write_state", 0, state)
    assert bench.state() == (0x12, code)
    assert f"0x{code:04X}" in bench.sim.violations[0]
    bench.call("write_state", 0, 2)
    assert bench.state() == (0x12, code)
    bench.call("write_state", 0, 0x12)
    assert bench.state() == (2, 0)


@pytest.mark.parametrize(
    ("register", "state"), [(0x802, (0x11, 0x16)), (0x812, (0x12, 0x1D)), (0x818, (0x12, 0x1E))]
)
def test_a_wrong_sync_manager_drops_the_state(register, state):
    bench = EthercatBench(joint())
    bench.operate()
    bench.call("register_write", 0, register, b"\x02")
    assert bench.state() == state


@pytest.mark.parametrize(
    ("traits", "cycle", "code"),
    [
        ({"dc_required": True}, 0, 0x30),
        ({"min_cycle": 0.001}, 500_000, 0x36),
        ({"sync_types": frozenset({(0, 0, False)})}, 2_000_000, 0x26),
    ],
)
def test_safe_op_needs_the_right_synchronisation(traits, cycle, code):
    bench = EthercatBench(joint(), **traits)
    bench.call("dc_sync", 0, cycle > 0, cycle)
    bench.map()
    assert bench.state() == (0x12, code)


def test_op_waits_for_steady_frames_and_gives_up_without_them():
    bench = EthercatBench(joint(), steady_before_op=0.5, op_timeout=1.0)
    bench.operate(0.4)
    bench.wait(0.06)
    bench.run(0.4)
    assert bench.state() == (4, 0)
    bench.run(0.12)
    assert bench.state() == (8, 0)
    bench = EthercatBench(joint())
    bench.operate(0)
    bench.wait(10)
    assert bench.state() == (0x14, 0x19)


def test_silence_trips_the_watchdog():
    bench = EthercatBench(joint())
    causes = []
    bench.sim.devices[0].connection_lost = causes.append
    assert bench.call("set_watchdog", 0, 200)
    bench.operate()
    bench.wait(0.199)
    assert bench.state() == (8, 0)
    bench.run()
    assert (bench.state(), bench.wkc, causes) == ((0x14, 0x1B), 1, ["watchdog"])


def test_maps_change_only_in_pre_op_and_while_emptied():
    bench = EthercatBench(FREE)
    assert bench.write(0x1C12, 1, "H", 0x1601) == 0x06010003
    assert bench.write(0x1C12, 0, "B", 0) == bench.write(0x1601, 0, "B", 0) == 0
    assert bench.write(0x1C12, 1, "H", 0x1A00) == 0x06090030
    assert bench.write(0x1601, 1, "I", 0x60410010) == 0x06040041
    assert bench.write(0x1601, 1, "H", 0) == 0x06070010
    assert bench.write(0x1601, 1, "I", 0x607A0020) == bench.write(0x1601, 0, "B", 1) == 0
    assert bench.write(0x1C12, 1, "H", 0x1601) == bench.write(0x1C12, 0, "B", 1) == 0
    assert bench.map()["sizes"][0][0] == 4
    assert bench.write(0x1C12, 0, "B", 0) == 0x08000022
    bench.sim.inject("j0", Fault.POWER_CYCLE)
    assert bench.state() == (0, 0)
    assert bench.call("recover", 0)
    assert bench.call("reconfig", 0) == 2
    assert bench.read(0x1C12, 1) == 0x1600


@pytest.mark.parametrize("trait", ["assignment_readable", "complete_access_broken"])
def test_an_awkward_slave_is_still_mapped(trait):
    bench = EthercatBench(joint(), **{trait: trait != "assignment_readable"})
    result = bench.map()
    assert result["sizes"] == [[60, 116]]
    assert result["errors"]


def test_complete_access_works_only_where_offered():
    data = struct.pack("<BxHH", 2, 0x1601, 0x1600)
    assert EthercatBench(FREE).call("sdo_write", 0, 0x1C12, 0, data, True) == ["abort", 0x06010000]
    bench = EthercatBench(FREE, complete_access=True)
    assert bench.call("sdo_write", 0, 0x1C12, 0, data, True) == ["ok", b""]
    assert bench.call("sdo_read", 0, 0x1C12, 0, True) == ["ok", data]


@pytest.mark.parametrize("size", [1, 5, 112, 113, 119, 120, 700])
def test_long_values_go_in_segments(size):
    bench = EthercatBench(joint())
    bench.sim.devices[0].objects[0x5000, 0] = Entry("s", b"", writable=True)
    data = random.Random(size).randbytes(size)
    assert bench.call("sdo_write", 0, 0x5000, 0, data) == ["ok", b""]
    assert bench.call("sdo_read", 0, 0x5000, 0) == ["ok", data]


def test_an_emergency_overtakes_a_slow_answer():
    bench = EthercatBench(joint(), sdo_delay=0.5)
    assert bench.call("sdo_read", 0, 0x1018, 1) == ["pending", None]
    bench.sim.devices[0].emergency(b"12345678")
    assert bench.read(0x1018, 1) == 0x58F
    assert bench.now == pytest.approx(0.5, abs=0.003)
    assert bench.call("mbx_receive", 0) == [b"12345678"]


def test_a_lost_mailbox_read_is_repeated_on_request():
    bench = EthercatBench(joint())
    bench.sim.devices[0].emergency(b"12345678")
    message = bench.call("register_read", 0, 0x1080, 128)
    assert bench.call("register_read", 0, 0x1080, 128) is None
    bench.call("register_write", 0, 0x80E, b"\x03")
    assert bench.call("register_read", 0, 0x80F, 1) == b"\x02"
    assert bench.call("register_read", 0, 0x1080, 128) == message


@pytest.mark.parametrize(("drift", "skipped", "repeated"), [(0, 0, 0), (2e3, 0, 2), (-2e3, 2, 0)])
def test_a_master_that_ignores_drift_skips_or_repeats_set_points(drift, skipped, repeated):
    bench = EthercatBench(joint())
    bench.sim.set_clock(drift, phase=0.001)
    bench.call("config_dc")
    bench.call("dc_sync", 0, True, round(PERIOD * 1e9))
    bench.operate(2.0)
    slave = bench.sim.slaves[0]
    assert (bench.state(), slave.skipped, slave.repeated) == ((8, 0), skipped, repeated)


def test_unplugging_cuts_off_the_slaves_behind():
    bench = EthercatBench(joint(0), joint(1), joint(2))
    bench.operate()
    bench.sim.inject("j1", Fault.UNPLUG)
    bench.run(0.2)
    assert (bench.wkc, bench.call("read_state")) == (3, [[8, 0], [0, 0], [0, 0]])
    assert bench.finish("sdo_read", 2, 0x1000, 0) == ["lost", None]
    bench.sim.inject("j1", Fault.UNPLUG, False)
    assert bench.state(2) == (0x14, 0x1B)


@pytest.mark.parametrize("spoil", ["lose_frames", "delay_frames"])
def test_spoiled_frames_do_not_return(spoil):
    bench = EthercatBench(joint())
    bench.operate()
    getattr(bench.sim, spoil)(1.5 * PERIOD)
    bench.run()
    assert bench.wkc == -1
    bench.run()
    assert bench.wkc == 3


def test_random_frames_leave_slaves_that_can_be_brought_up():
    chance = random.Random(3)
    places = [0x120, 0x400, 0x502, 0x600, 0x800, 0x80E, 0x900, 0x920, 0x981, 0x990, 0x9A0, 0xFFF0]
    for _ in range(25):
        bench = EthercatBench(joint(), {**FREE, "address": 1}, complete_access=True)
        bench.operate()
        for _ in range(80):
            index = chance.choice([0x1C12, 0x1600, 0x1008, 0x6040, 0x607F, 0x1010])
            head = struct.pack("<H3xB", chance.choice([0, 3, 10, 10, 16, 122, 200]), 3)
            sdo = struct.pack("<HBHB", 0x2000, chance.randrange(160), index, chance.randrange(3))
            junk = chance.randbytes(chance.choice([1, 2, 8, 16]))
            station = chance.choice([0x1001, 0x1002])
            for sent in (
                frame(5, station, 0x1000, head + sdo + chance.randbytes(116)),
                frame(4, station, 0x1080, bytes(128)),
                frame(12, 0, 0, chance.randbytes(200)),
                frame(chance.randrange(16), station, chance.choice(places), junk),
                frame(7, 0, 0, junk)[: chance.randrange(14, 28)] + junk,
            ):
                answer = bench.sim.chain.frame(sent)
                assert answer is None or len(answer) == len(sent)
            bench.wait(PERIOD)
        for name in ("j0", "j1"):
            bench.sim.inject(name, Fault.POWER_CYCLE)
        bench.call("config_init")
        bench.operate()
        assert bench.call("read_state") == [[8, 0], [8, 0]]


@pytest.mark.parametrize(("position", "state"), [(0, (8, 0)), (1, (0x14, 0x32))])
def test_a_restarted_clock_must_be_set_again_unless_it_is_the_reference(position, state):
    bench = EthercatBench(joint(0), joint(1), op_timeout=0.3)
    bench.call("config_dc")
    bench.operate()
    bench.sim.inject(f"j{position}", Fault.POWER_CYCLE)
    bench.run()
    bench.call("recover", position)
    bench.call("reconfig", position)
    bench.call("dc_sync", position, True, round(PERIOD * 1e9))
    for wanted in (4, 8):
        bench.call("write_state", position, wanted)
    bench.run(0.4)
    assert bench.state(position) == state
