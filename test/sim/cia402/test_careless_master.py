"""Whatever a master writes, a simulator answers with a value or an abort, and stays consistent."""

import math
import random
from contextlib import suppress
from pathlib import Path

import pytest
from support.device_bench import Bench

from servobus.sim.access import encode, size_of, write_object
from servobus.sim.bus import Fault
from servobus.sim.dictionary import Abort

NANOTEC = Path(__file__).parents[4] / "shared/vendor-files/eds/nanotec_pd4_e.eds"
WORDS = [0x00, 0x02, 0x06, 0x06, 0x07, 0x0F, 0x0F, 0x0F, 0x1F, 0x1F, 0x3F, 0x7F, 0x80, 0x10F, 0x21F]
FAULTS = [Fault.FAULT, Fault.STO, Fault.BLOCK, Fault.LIMIT_POSITIVE, Fault.LIMIT_NEGATIVE]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("keys", [{}, {"drive": "generic", "description": NANOTEC}], ids=len)
def test_random_writes_and_faults(keys, seed):
    if keys and not NANOTEC.exists():
        pytest.skip(f"{NANOTEC} is absent")
    pick = random.Random(seed)
    drive = Bench(sim={"brake": seed % 2 == 1}, **keys)
    objects = drive.device.objects
    settings = [key for key, entry in objects.items() if entry.writable and key[0] >= 0x2000]
    settings = [key for key in settings if not keys or key[0] >= 0x6000]
    live = [entry for entry in objects.values() if entry.get]
    for _ in range(1000):
        with suppress(Abort):
            match pick.randrange(10):
                case 0:
                    drive[0x6060] = pick.randrange(-4, 11)
                case 1:
                    drive.device.inject(0, pick.choice(FAULTS), pick.random() < 0.15)
                case 2 | 3 | 4:
                    key = pick.choice(settings)
                    size = size_of(objects[key])
                    value = pick.choice([0, 1, -1, pick.randrange(40), pick.getrandbits(32)])
                    write_object(objects, *key, (value % 256**size).to_bytes(size, "little"))
                case _:
                    drive[0x6040] = pick.choice(WORDS)
        drive.run(pick.choice([0.0005, 0.004, 0.01]))
        encode(pick.choice(live))
        if drive.state != 0x23:  # Switched on has power while it waits for the brake
            assert drive.mechanism.powered == (drive.state in (0x27, 0x07, 0x0F))
        assert math.isfinite(drive.mechanism.counts)
