import dataclasses
import re
from pathlib import Path

import pytest
from support.can_bench import WHEEL, CanBench, smartris

from servobus.errors import BadInput
from servobus.sim.ecmm04x.readings import Readings as Ecmm04xReadings
from servobus.sim.faulhaber.readings import Readings as FaulhaberReadings
from servobus.sim.generic.readings import Readings as GenericReadings
from servobus.sim.hiwin.readings import HiwinReadings
from servobus.sim.smartris.readings import Readings


def test_readings_are_converted_and_ignore_letter_case():
    readings = smartris(edition="Earlier", boot_time=1, mapped_objects=4).device.readings
    assert readings == Readings(edition="earlier", boot_time=1.0, mapped_objects=4)


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"editon": "later"}, "joints.axis.sim.readings.editon: .* Did you mean edition"),
        ({"xyz": 1}, "It has: edition, size"),
        ({"edition": "newest"}, "one of later, earlier"),
        ({"counts_position": 1}, "true or false"),
        ({"boot_time": True}, "a number"),
        ({"top_speed": 1.5}, "a whole number"),
        ({"boot_time": -1}, "not be negative"),
    ],
)
def test_a_bad_reading_is_refused_by_name(readings, message):
    with pytest.raises(BadInput, match=message):
        smartris(**readings)


def test_a_drive_without_a_simulator_is_refused():
    with pytest.raises(BadInput, match="no simulator for the drive acme"):
        CanBench({**WHEEL, "drive": "acme"})


@pytest.mark.parametrize(
    ("family", "pages"),
    [
        (Ecmm04xReadings, ["ecmm04x"]),
        (FaulhaberReadings, ["cia402", "faulhaber-mc"]),
        (GenericReadings, ["cia402", "generic"]),
        (HiwinReadings, ["hiwin-e"]),
        (Readings, ["smartris"]),
    ],
)
def test_the_docs_list_exactly_the_readings_of_each_simulator(family, pages):
    documented = set()
    for page in pages:
        text = (Path(__file__).parents[2] / f"docs/simulators/{page}.md").read_text()
        table = text[text.index("| Reading |") :].partition("\n\n")[0]
        for row in table.splitlines():
            documented.update(re.findall(r"`(\w+)`", row.split("|")[1]))
    assert documented == {field.name for field in dataclasses.fields(family)}
