import random

import pytest

from servobus.sim.cia402.profile import Profile


@pytest.mark.parametrize("seed", range(40))
def test_a_move_from_any_state_ends_on_target_without_a_jump(seed):
    pick = random.Random(seed).uniform
    target, speed, rise, fall = pick(-50, 50), pick(20, 80), pick(50, 400), pick(50, 400)
    smooth = seed % 2 == 1
    profile = Profile()
    profile.reset(pick(-50, 50), pick(-100, 100))
    fastest = max(speed, abs(profile.velocity))
    profile.move_to(target, speed, rise, fall, smooth)
    dt = 0.004
    while profile.ramps:
        position, velocity = profile.position, profile.velocity
        profile.step(dt)
        assert abs(profile.velocity) <= fastest + 1e-9
        assert abs(profile.velocity - velocity) <= max(rise, fall) * dt * (
            1.571 if smooth else 1.001
        )
        mean = (velocity + profile.velocity) / 2
        assert profile.position - position == pytest.approx(mean * dt, abs=0.002)
    assert (profile.position, profile.velocity) == (target, 0.0)


def test_a_reversal_brakes_and_accelerates_at_their_own_rates():
    profile = Profile()
    profile.reset(0.0, 10.0)
    profile.run_at(-10.0, rise=5.0, fall=20.0)
    profile.step(1.5)
    assert profile.velocity == pytest.approx(-5.0)
    assert profile.position == pytest.approx(0.0)
