import pytest
from support.device_bench import Bench, radians

NEGATIVE, POSITIVE, LOWER, UPPER, STOP = -9000, 9000, 2000, 6000, 12000
STATUS = 0x3400
RUNNING, IDLE, DONE, FAILED = 0x0000, 0x0400, 0x1400, 0x2400

# Index pulses lie at 1024 + 4096 n. Each method: (home without index, with index).
EDGES = {
    1: (NEGATIVE, -7168),
    2: (POSITIVE, 5120),
    3: (LOWER, 1024),
    4: (LOWER, 5120),
    5: (UPPER, 9216),
    6: (UPPER, 5120),
    7: (LOWER, 1024),
    8: (LOWER, 5120),
    9: (UPPER, 5120),
    10: (UPPER, 9216),
    11: (UPPER, 9216),
    12: (UPPER, 5120),
    13: (LOWER, 5120),
    14: (LOWER, 1024),
}


def prepared(method, start=0, home=(LOWER, UPPER), limits=(NEGATIVE, POSITIVE), **keys):
    switches = {
        "negative": radians(limits[0]),
        "positive": radians(limits[1]),
        "home": tuple(map(radians, home)),
    }
    stops = (radians(-STOP), radians(STOP))
    drive = Bench(sim={"position": radians(start), "switches": switches, "stops": stops}, **keys)
    drive.write({0x6098: method, (0x6099, 1): 1500, (0x6099, 2): 600, 0x609A: 1000})
    return drive.enable(6)


def zero_after_homing(drive):
    drive[0x6040] = 0x1F
    assert drive[0x6041] & STATUS == RUNNING
    drive.until(lambda: drive[0x6041] & STATUS == DONE)
    assert drive.violations == []
    return round(drive.mechanism.counts) - drive[0x6064]


@pytest.mark.parametrize("start", [0, 4000, 8000])
@pytest.mark.parametrize("with_index", [False, True])
@pytest.mark.parametrize("method", EDGES)
def test_each_switch_method_finds_its_edge_from_either_side(method, with_index, start):
    home = {3: (LOWER, 1e6), 4: (LOWER, 1e6), 5: (-1e6, UPPER), 6: (-1e6, UPPER)}
    drive = prepared(
        method if with_index else method + 16,
        start,
        home.get(method, (LOWER, UPPER)),
        (NEGATIVE, POSITIVE if method == 2 else 10_500),
    )
    assert zero_after_homing(drive) == EDGES[method][with_index]


@pytest.mark.parametrize(
    ("method", "zero"),
    [(33, -3072), (34, 1024), (37, 500), (-1, -11264), (-2, 9216), (-3, -STOP), (-4, STOP)],
)
def test_methods_without_a_switch(method, zero):
    drive = prepared(method, 500, limits=(-1e6, 1e6))
    assert zero_after_homing(drive) == zero


@pytest.mark.parametrize("method", [23, 24, 25, 26])
def test_a_cam_shorter_than_the_braking_distance(method):
    drive = prepared(method, home=(2000, 2300))
    assert zero_after_homing(drive) == (2000 if method < 25 else 2300)


@pytest.mark.parametrize(
    ("method", "readings", "zero"),
    [
        (34, {}, 924),
        (34, {"home_offset_negated": True}, 1124),
        (37, {}, 0),
        (37, {"home_offset_in_all_methods": True}, -100),
    ],
)
def test_home_offset(method, readings, zero):
    drive = prepared(method, readings=readings)
    drive[0x607C] = 100
    assert zero_after_homing(drive) == zero


def test_attained_clears_with_the_start_bit_and_referenced_stays():  # §5.4.4
    drive = prepared(17)
    zero_after_homing(drive)
    drive[0x6040] = 0x0F
    assert drive[0x6041] & STATUS == IDLE
    assert drive[0x2324, 1] & 0x1000


def test_attained_can_linger_into_the_next_run():
    drive = prepared(17, readings={"attained_lingers": 0.012})
    zero_after_homing(drive)
    drive[0x6040], drive[0x6040] = 0x0F, 0x1F
    assert drive.until(lambda: drive[0x6041] & STATUS != DONE) == pytest.approx(0.012, abs=0.0015)


def test_an_interrupted_run_stops_and_is_not_referenced():
    drive = prepared(17)
    drive[0x6040] = 0x1F
    drive.run(0.04)
    drive[0x6040] = 0x0F
    drive.until(lambda: drive[0x6041] & STATUS == IDLE)
    drive.run(0.2)
    assert NEGATIVE < drive.mechanism.counts < -1000
    assert drive.mechanism.speed == 0
    assert not drive[0x2324, 1] & 0x1000


def test_the_wrong_limit_switch_stops_the_run_without_an_error():
    drive = prepared(19, start=7000)
    drive[0x6040] = 0x1F
    drive.run(1.0)
    assert drive[0x6041] & STATUS == RUNNING
    assert drive.mechanism.speed == 0
    assert POSITIVE < drive.mechanism.counts < STOP


@pytest.mark.parametrize(("method", "violations"), [(17, 0), (19, 0), (35, 1), (15, 1)])
def test_an_unassigned_switch_or_an_unknown_method_is_a_homing_error(method, violations):
    drive = prepared(method, readings={"commissioned": False})
    drive[0x6040] = 0x1F
    drive.until(lambda: drive[0x6041] & STATUS == FAILED)
    assert drive.mechanism.counts == 0
    assert len(drive.violations) == violations
