"""The rules of CiA 301, and the faults of the wire."""

import errno
import random
import struct

import can
import pytest
from support.can_bench import ARM, WHEEL, Aborted, CanBench, running_smartris, smartris

from servobus.sim.bus import Fault
from servobus.sim.canopen.slave import State

READ_DEVICE_TYPE = "40 00 10 00 00 00 00 00"


@pytest.fixture
def bench():
    bench = smartris()
    bench.write(0x1017, 0, 0)
    bench.write(0x1800, 1, 0x8000_0181)
    return bench


@pytest.mark.parametrize(
    ("command", "state", "sdo", "pdo"), [(1, 5, 1, 1), (2, 4, 0, 0), (0x80, 0x7F, 1, 0)]
)
def test_each_nmt_state_serves_what_it_should(bench, command, state, sdo, pdo):
    bench.nmt(command)
    bench.send(0, bytes([0x81, 9]))
    bench.send(0x601, READ_DEVICE_TYPE)
    for can_id in (0x281, 0x701, 0x701):
        bench.send(can_id, remote=True)
    assert bench.take(0x701) == [bytes([state]), bytes([0x80 | state])]
    assert (len(bench.take(0x581)), len(bench.take(0x281))) == (sdo, pdo)


def test_a_booting_node_is_deaf_and_its_boot_up_can_be_slow_or_missing(bench):
    bench.slave.traits.boot_time = 2.0
    bench.nmt(0x81)
    bench.run(1.99)
    bench.send(0x601, READ_DEVICE_TYPE)
    assert bench.take() == []
    bench.run(0.01)
    assert bench.take(0x701) == [b"\0"]
    bench.slave.traits.sends_boot_up = False
    bench.nmt(0x81)
    bench.run(2.1)
    assert (bench.take(0x701), bench.slave.state) == ([], State.PRE_OPERATIONAL)


def test_a_segmented_download_is_stored_whole(bench):
    assert bench.ask("21 04 64 00 09 00 00 00")[0] == 0x60
    assert bench.ask(b"\x00gearmot")[0] == 0x20
    assert bench.ask(b"\x1bor\0\0\0\0\0")[0] == 0x30
    assert bench.device.objects[0x6404, 0].value == b"gearmotor"


@pytest.mark.parametrize(
    ("requests", "code", "breaches"),
    [
        (["40 FF 5F 00"], 0x06020000, 0),
        (["40 18 10 09"], 0x06090011, 0),
        (["23 00 10 00"], 0x06010002, 0),
        (["A4 00 10 00"], 0x05040001, 0),
        (["23 40 60 00"], 0x06070012, 1),
        (["2F 40 60 00"], 0x06070013, 1),
        (["E0 00 10 00"], 0x05040001, 1),
        (["60 00 00 00"], 0x05040001, 1),
        (["21 04 64 00 09", "10"], 0x05030000, 1),
        (["21 04 64 00 09", "01"], 0x06070010, 1),
    ],
)
def test_sdo_aborts(bench, requests, code, breaches):
    answers = [bench.ask(bytes.fromhex(request).ljust(8, b"\0")) for request in requests]
    assert struct.unpack("<B3xI", answers[-1]) == (0x80, code)
    assert len(bench.sim.violations) == breaches


def test_a_second_request_before_the_answer_is_a_breach():
    bench = smartris(sdo_time=0.01)
    bench.send(0x601, READ_DEVICE_TYPE)
    bench.send(0x601, READ_DEVICE_TYPE)
    assert bench.take() == []
    bench.run(0.01)
    assert (len(bench.take()), len(bench.sim.violations)) == (1, 1)


INVALIDATE, EMPTY = (0x1801, 1, 0x8000_0281), (0x1A01, 0, 0)


@pytest.mark.parametrize(
    ("writes", "code", "breaches"),
    [
        ([EMPTY], "06010000", 1),
        ([INVALIDATE, (0x1A01, 1, 0x606C0020)], "06010000", 1),
        ([INVALIDATE, EMPTY, (0x1A01, 1, 0x603F0010)], "06040041", 0),
        ([INVALIDATE, EMPTY, (0x1A01, 1, 0x606C0010)], "06040041", 0),
        ([INVALIDATE, EMPTY, (0x1A01, 1, 0x5FFF0010)], "06020000", 0),
        ([INVALIDATE, EMPTY, (0x1A01, 3, 0x606C0020), (0x1A01, 0, 3)], "06040042", 1),
        ([(0x1801, 1, 0x282)], "06090030", 1),
        ([INVALIDATE, (0x1801, 1, 0x601)], "06090030", 1),
        ([(0x1801, 2, 241)], "06090030", 1),
        ([(0x1401, 2, 253)], "06090030", 1),
        ([(0x1801, 3, 10)], "06090030", 1),
    ],
)
def test_remapping_out_of_order_is_refused(bench, writes, code, breaches):
    for write in writes[:-1]:
        bench.write(*write)
    with pytest.raises(Aborted, match=code):
        bench.write(*writes[-1])
    assert len(bench.sim.violations) == breaches


def test_synchronous_rpdos_act_at_the_sync_in_their_order_after_sampling():
    bench = CanBench(ARM)
    bench.map_pdo(0x1400, 0x202, 1, 0x607A0020)
    bench.map_pdo(0x1401, 0x302, 1, 0x607A0020, 0x60600008)
    bench.map_pdo(0x1801, 0x282, 1, 0x60610008)
    bench.nmt(1)
    bench.send(0x302, struct.pack("<ib", 2, 9))
    bench.send(0x202, struct.pack("<i", 1))
    before = bench.read(0x6061)
    assert bench.read(0x607A) == 0
    bench.send(0x080)
    assert (bench.read(0x607A), bench.read(0x6060), bench.take(0x282)) == (2, 9, [bytes([before])])


@pytest.mark.parametrize(("transmission", "count"), [(0, 1), (1, 6), (3, 2), (252, 0), (253, 0)])
def test_how_many_tpdos_six_syncs_draw(bench, transmission, count):
    bench.write(0x1801, 2, transmission)
    bench.nmt(1)
    for _ in range(6):
        bench.send(0x080)
    assert len(bench.take(0x281)) == count


def test_a_remote_frame_fetches_what_the_sync_latched_unless_it_is_forbidden(bench):
    bench.write(0x1801, 2, 252)
    bench.write(0x1802, 1, 0x4000_0381)
    bench.nmt(1)
    bench.send(0x080)
    bench.device.mechanism.move_by_hand(1.0)
    bench.send(0x281, remote=True)
    bench.send(0x381, remote=True)
    assert bench.take() == [(0x281, struct.pack("<Hi", 0x1050, 0))]


def test_event_tpdos_keep_their_inhibit_time_and_event_timer(bench):
    for subindex, value in ((3, 1000), (5, 300), (1, 0x181)):
        bench.write(0x1800, subindex, value)
    bench.sim.log = []
    bench.nmt(1)
    bench.command(0x06)
    bench.run(0.46)
    times = [frame.time for frame in bench.sim.log if frame.can_id == 0x181]
    assert times == pytest.approx([0, 0.1, 0.4])


@pytest.mark.parametrize(
    ("can_id", "length", "emergencies"),
    [(0x401, 5, [0x8210]), (0x401, 7, [0x8220]), (0x080, 1, [0x8240]), (0, 3, []), (0x601, 4, [])],
)
def test_a_frame_of_the_wrong_length_is_a_breach(bench, can_id, length, emergencies):
    bench.nmt(1)
    bench.send(can_id, bytes(length))
    assert (bench.emergencies(), len(bench.sim.violations)) == (emergencies, 1)


def test_an_rpdo_that_stays_away_times_out_once(bench):
    bench.write(0x1402, 5, 50)
    bench.nmt(1)
    bench.run(0.2)
    bench.send(0x401, bytes(6))
    bench.run(0.05)
    assert bench.emergencies() == []
    bench.run(0.2)
    assert bench.emergencies() == [0x8250]


def test_the_heartbeat_consumer_starts_at_the_first_heartbeat():
    bench = CanBench(ARM)
    losses = []
    bench.device.connection_lost = losses.append
    bench.write(0x1016, 1, 0x7F_0064)
    bench.run(0.3)
    for _ in range(3):
        bench.send(0x77F, "05")
        bench.run(0.095)
    assert losses == []
    bench.send(0x77E, "05")
    bench.run(0.3)
    assert losses == ["heartbeat"]


def test_the_error_behaviour_can_leave_operational():
    bench = running_smartris(leaves_operational=True, guarding_starts="at_once")
    bench.nmt(1)
    for index, value in ((0x1017, 0), (0x100C, 10), (0x100D, 2)):
        bench.write(index, 0, value)
    bench.run(0.03)
    assert bench.slave.state is State.PRE_OPERATIONAL


def test_one_sdo_answer_can_be_lost_or_overtaken(bench):
    bench.sim.lose_sdo_answer(1)
    with pytest.raises(TimeoutError):
        bench.write(0x6060, 0, 3)
    bench.sim.delay_sdo_answer(1, 0.1)
    bench.send(0x601, READ_DEVICE_TYPE)
    assert bench.read(0x6060) == 3
    bench.run(0.11)
    assert bench.take(0x581) == [bytes.fromhex("43 00 10 00 92 01 7A FF")]


@pytest.mark.parametrize(("fault", "answers"), [("lose_frames", 0), ("delay_frames", 1)])
def test_frames_can_be_lost_or_held_for_a_time(bench, fault, answers):
    getattr(bench.sim, fault)(0.02)
    bench.send(0x601, READ_DEVICE_TYPE)
    bench.run(0.015)
    assert bench.take() == []
    bench.run(0.01)
    assert (len(bench.take()), bench.read(0x2000)) == (answers, 1)


def test_an_unplugged_drive_is_silent_and_runs_on():
    bench = running_smartris(100)
    bench.sim.inject("axis", Fault.UNPLUG)
    with pytest.raises(TimeoutError):
        bench.write(0x60FF, 0, 0)
    assert bench.take() == []
    bench.sim.inject("axis", Fault.UNPLUG, False)
    assert bench.read(0x606C) == 100


def test_bus_off_and_a_full_queue_fail_as_on_socketcan(bench):
    bench.sim.transmit_queue = 2
    bench.send(0x080)
    bench.send(0x080)
    with pytest.raises(can.CanOperationError) as full:
        bench.send(0x080)
    bench.run(0.0001)
    bench.send(0x080)
    bench.sim.cut_wire()
    with pytest.raises(can.CanOperationError) as down:
        bench.send(0x080)
    assert (full.value.error_code, down.value.error_code) == (errno.ENOBUFS, errno.ENETDOWN)
    assert bench.wire.recv().is_error_frame


@pytest.mark.parametrize(
    "joint", [ARM, WHEEL, {**WHEEL, "sim": {"readings": {"edition": "earlier"}}}]
)
def test_random_traffic_never_breaks_a_slave(joint):
    bench, rng = CanBench(joint), random.Random(301)
    objects = bench.device.objects
    keys = [key for key in objects if key[0] not in (0x1010, 0x2000, 0x2001)]
    writable = [key for key in keys if objects[key].writable]
    for _ in range(12_000):
        value = rng.choice([0, 1, 3, 4, 255, -1, 2**31, rng.getrandbits(rng.randint(1, 32))])
        data = (value % 2**32).to_bytes(4, "little")
        kind = rng.randrange(10)
        if kind < 4:
            bench.send(0x600 + bench.node, struct.pack("<BHB", 0x22, *rng.choice(writable)) + data)
        elif kind < 6:
            command = rng.choice([0x40, rng.randrange(256)])
            bench.send(0x600 + bench.node, struct.pack("<BHB", command, *rng.choice(keys)) + data)
        elif kind == 6:
            for word in rng.choice([(6, 7, 15), (15,), (0x80,), (0x1F,), (2,)]):
                bench.send(0x600 + bench.node, struct.pack("<BHBI", 0x2B, 0x6040, 0, word))
        elif kind < 9:
            can_id = rng.choice([0, 0x80, 0x80 * rng.randrange(16) + bench.node])
            bench.send(can_id, rng.randbytes(rng.randrange(9)), remote=rng.random() < 0.2)
        else:
            bench.nmt(rng.choice([1] * 100 + [2, 0x80, 0x81, 0x82]))
            bench.run(0.01)
    bench.sim.inject("axis", Fault.POWER_CYCLE)
    bench.run(1.0)
    bench.take()
    assert bench.read(0x1000) & 0xFFFF == 402
