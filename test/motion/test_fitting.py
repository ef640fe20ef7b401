import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BPoly, CubicHermiteSpline, PPoly, make_interp_spline

from servobus.motion.fitting import Waypoints, fading, fit
from servobus.motion.limits import JointLimits
from servobus.motion.spline import Spline

SEEDS = settings(max_examples=40, derandomize=True, deadline=None)
LIMITS = JointLimits(*np.outer([-9.0, 9.0, 4.0, 20.0, 200.0, 2.0, 1e-5], np.ones(2)))


def random_points(seed, rows):
    random = np.random.default_rng(seed)
    times = np.append(0.0, np.cumsum(random.uniform(1.0, 2.0, 5)))
    states = random.uniform(-1.0, 1.0, (6, 3, 2))
    states[:, rows:] = np.nan
    return Waypoints(times, states)


def sampled(spline, times):
    return np.array([spline.sample(time) for time in times])


def assert_equal_to(spline, reference, end):
    times = np.linspace(0.0, end, 200, endpoint=False)
    expected = np.stack([reference(times, order) for order in range(3)], axis=1)
    np.testing.assert_allclose(sampled(spline, times), expected, atol=1e-9)


@SEEDS
@given(st.integers(0, 10**6))
def test_cubic_segments_are_scipys(seed):
    points = random_points(seed, 2)
    reference = CubicHermiteSpline(points.times, points.states[:, 0], points.states[:, 1])
    assert_equal_to(fit(points, LIMITS), reference, points.times[-1])


@SEEDS
@given(st.integers(0, 10**6))
def test_quintic_segments_are_scipys(seed):
    points = random_points(seed, 3)
    reference = BPoly.from_derivatives(points.times, points.states)
    assert_equal_to(fit(points, LIMITS), reference, points.times[-1])


@SEEDS
@given(st.integers(0, 10**6))
def test_linear_segments_are_scipys_but_for_corners_within_the_acceleration_limit(seed):
    points = random_points(seed, 1)
    spline, positions = fit(points, LIMITS), points.states[:, 0]
    np.testing.assert_allclose(sampled(spline, points.times)[:, 0], positions, atol=1e-9)
    times = np.linspace(0.0, points.times[-1], 2000)
    states = sampled(spline, times)
    fastest = np.abs(states[:, 1]).max()
    line = make_interp_spline(points.times, positions, k=1)(times)
    assert np.abs(states[:, 0] - line).max() <= fastest**2 / (2 * 20.0)
    assert np.abs(np.diff(states[:, 1], axis=0)).max() <= 20.0 * 1.05 * times[1]
    assert (states[:, 0] >= positions.min(axis=0) - 1e-9).all()
    assert (states[:, 0] <= positions.max(axis=0) + 1e-9).all()


def test_each_segment_takes_the_degree_that_both_its_ends_supply():
    points = random_points(1, 3)
    points.states[2:, 2] = np.nan
    points.states[4:, 1] = np.nan
    degrees = [np.flatnonzero(piece[:, 0]).max() for piece in fit(points, LIMITS).coefficients]
    assert degrees == [5, 3, 3, 2, 1, 2, 2, 1, 2]


@SEEDS
@given(st.integers(0, 10**6))
def test_the_extreme_positions_are_those_at_the_roots_of_the_velocity(seed):
    spline = fit(random_points(seed, 3), LIMITS)
    curve = PPoly(spline.coefficients[:, ::-1, 0].T, spline.knots)
    values = curve(np.append(curve.derivative().roots(extrapolate=False), spline.knots))
    peaks = spline.extremes()
    assert peaks.highest[:, 0].max() == pytest.approx(values.max(), abs=1e-9)
    assert peaks.lowest[:, 0].min() == pytest.approx(values.min(), abs=1e-9)


def test_cutting_and_joining_keep_the_curve():
    first, second = fit(random_points(1, 3), LIMITS), fit(random_points(2, 2), LIMITS)
    times = np.linspace(0.0, 12.0, 97)
    both = sampled(Spline.side_by_side([([3, 0], first), ([1, 2], second)]), times)
    np.testing.assert_allclose(both[:, :, [3, 0]], sampled(first, times), atol=1e-9)
    np.testing.assert_allclose(both[:, :, [1, 2]], sampled(second, times), atol=1e-9)
    np.testing.assert_allclose(
        sampled(first.after(2.2), times), sampled(first, times + 2.2), atol=1e-9
    )


@SEEDS
@given(st.integers(0, 10_000))
def test_an_offset_fades_smoothly_at_half_the_acceleration_limit(seed):
    offset = np.random.default_rng(seed).uniform(-1.0, 1.0, (2, 2)) * [[0.003], [0.05]]
    curve = fading(offset, np.zeros((2, 2)), LIMITS)
    assert curve.sample(0.0)[:2] == pytest.approx(offset)
    assert curve.end_state()[:2] == pytest.approx(0.0, abs=1e-12)
    assert curve.extremes().acceleration.max() <= 10.0 + 1e-9


@pytest.mark.parametrize("state", [(0.0, 3.5), (0.0, -3.5), (8.99, 0.0), (-8.99, 0.0)])
def test_no_fade_is_planned_near_a_limit(state):
    offset = np.outer([0.002, 0.0], np.ones(2))
    assert fading(offset, np.outer(state, [1.0, 0.0]), LIMITS) is None
