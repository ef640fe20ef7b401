from pathlib import Path

import can
import pytest
from support.device_bench import Bench, machine_of

from servobus.sim.build import simulate
from servobus.sim.bus import Fault
from servobus.sim.ethercat.pdo import Image

FOLDER = Path(__file__).parents[4] / "shared/vendor-files"
FILES = sorted(FOLDER.glob("e[ds][si]/*"))
LIMITS = {"position": [-30.0, 30.0], "velocity": 10.0, "acceleration": 100.0}

pytestmark = pytest.mark.skipif(not FILES, reason=f"no vendor files in {FOLDER}")


def keys_for(path):
    bus = "ethercat" if path.suffix == ".xml" else "canopen"
    return {"bus": bus, "drive": "generic", "description": path, "limits": LIMITS}


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.suffix != ".xml"], ids=lambda path: path.name
)
@pytest.mark.parametrize("announces", [True, False])
def test_each_eds_gives_a_node_that_boots_and_answers(path, announces):
    bus = simulate(machine_of(**keys_for(path), readings={"no_boot_up": not announces}), "bus")
    with bus.wire() as wire:
        for now, can_id, data in ((0.1, 0x000, "8105"), (0.2, 0x605, "4041600000000000")):
            wire.send(
                can.Message(arbitration_id=can_id, data=bytes.fromhex(data), is_extended_id=False)
            )
            bus.advance(now - 0.09)
            bus.advance(now)
        heard = [
            (each.arbitration_id, each.data.hex()) for each in iter(lambda: wire.recv(0), None)
        ]
    assert ((0x705, "00") in heard) == announces
    assert (0x585, "4b41600050020000") in heard
    assert bus.violations == []


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.suffix == ".xml"], ids=lambda path: path.name
)
def test_each_esi_gives_a_slave_whose_default_pdos_can_be_exchanged(path):
    bus = simulate(machine_of(**keys_for(path), address=0), "bus")
    bus.advance(0.1)
    for assignment in (0x1C12, 0x1C13):
        image = Image(bus.devices[0].objects, assignment)
        memory = bytearray(image.size)
        image.sample(memory, 0)
    assert b"\x50\x02" in memory
    assert bus.violations == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_each_drive_enables_and_moves(path):
    drive = Bench(**keys_for(path), readings={"ignores_start_up_commands": True})
    assert drive.state == 0x40
    if 1 in drive.device.axes[0].operations:
        drive.write({0x6081: 3000, 0x6083: 10_000})
        drive.enable(1).offer(1000)
    else:
        drive.enable(8)[0x607A] = 1000
    drive.until(lambda: abs(drive.mechanism.counts - 1000) < 1)
    assert (drive.state, drive.violations) == (0x27, [])


def test_the_axes_of_one_device_move_and_fail_apart():
    drive = Bench(**keys_for(FOLDER / "eds/trinamic_tmcm6214.eds"), axes=(1, 2))
    for shift in (0x800, 0x1000):
        drive[0x6060 + shift], drive[0x6040 + shift], drive[0x6040 + shift] = 9, 6, 15
        drive[0x60FF + shift] = 1000
    drive.device.inject(2, Fault.FAULT, True)
    drive.run(0.2)
    assert [round(drive.device.truth(axis).speed) for axis in range(3)] == [0, 1000, 0]
    assert [message.hex() for message in drive.emergencies] == ["1043090200000000"]
