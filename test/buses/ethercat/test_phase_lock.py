import random

import pytest

from servobus.buses.ethercat.clocks import PhaseLock

PERIOD = 0.001


def lateness(start, drift, bits=64, steps=3000, stall_at=None):
    """Where each frame passes within the cycle that ends in a SYNC0 pulse, from 0 to 1."""
    lock, jitter = PhaseLock(PERIOD), random.Random(1)
    deadline, pulse, phases = 0.0, None, []
    for step in range(steps):
        deadline += 30 * PERIOD * (step == stall_at)
        late = jitter.uniform(0, 0.1) + 0.37 * (step == stall_at)
        passed = start + round((deadline + late * PERIOD) * (1 + drift) * 1e9)
        deadline += PERIOD + lock.follow(passed % 2**bits)
        pulse = pulse or passed + lock.pulse_after(passed % 2**bits) - passed % 2**bits
        phases.append((passed - pulse) % lock.cycle / lock.cycle)
    return phases


@pytest.mark.parametrize("drift", [-500e-6, 0, 500e-6])
def test_frames_stay_midway_between_pulses(drift):
    assert lateness(8 * 10**17, drift) == pytest.approx([0.5] * 3000, abs=0.13)


def test_a_32_bit_clock_may_wrap():
    assert lateness(2**32 - 10**9, 100e-6, bits=32) == pytest.approx([0.5] * 3000, abs=0.13)


def test_a_stall_does_not_move_the_phase():
    phases = lateness(10**12, 100e-6, stall_at=1000)
    assert phases[1001:] == pytest.approx([0.5] * 1999, abs=0.13)
