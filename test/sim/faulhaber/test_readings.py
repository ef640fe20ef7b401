"""Each reading changes what the master sees."""

import pytest
from support.device_bench import Bench, radians

from servobus.sim.bus import Fault
from servobus.sim.faulhaber.errors import Error


def state_after_shutdown(drive):
    drive[0x6040] = 6
    drive.run(0.005)
    return drive.state


def state_after_shutdown_in_sto(drive):
    drive.device.inject(0, Fault.STO, True)
    return state_after_shutdown(drive)


def word_after_a_passing_error(drive):
    drive.device.axis.set_cause(Error.ENCODER, True)
    drive.device.axis.set_cause(Error.ENCODER, False)
    return drive[0x2320]


def word_after_a_passing_fault(drive):
    drive[0x2321, 2] = Error.ENCODER
    return word_after_a_passing_error(drive)


def state_after_a_lost_master(drive):
    drive.device.connection_lost("watchdog")
    return drive.state


def emergencies_for_sto(drive):
    drive.device.inject(0, Fault.STO, True)
    return len(drive.emergencies)


def status_on_a_limit_switch(drive):
    drive.device.inject(0, Fault.LIMIT_POSITIVE, True)
    return drive[0x6041]


def state_after_undervoltage(drive):
    drive.enable(1).device.axis.set_cause(Error.UNDERVOLTAGE, True)
    return drive.state


def speed_in_halted_csv(drive):
    drive.enable(9).write({0x60FF: 500, 0x6040: 0x10F})
    drive.run(0.1)
    return drive[0x606C]


def direction_across_the_wrap(drive):
    drive.mechanism.move_by_hand(radians(2**31 - 10))
    drive[0x2310, 3] = 0
    drive.enable(8)[0x607A] = -(2**31) + 10
    drive.run(0.005)
    return 1 if drive.mechanism.speed > 0 else -1


def speed_after_a_second(drive):
    drive.enable(3).write({0x6083: 4096, 0x60FF: 500})
    drive.run(1.0)
    return drive[0x606B]


def error_from_a_velocity_offset(drive):
    drive.enable(8)[0x60B1] = 75
    drive.run(0.3)
    return drive[0x6064]


@pytest.mark.parametrize(
    ("reading", "value", "observe", "by_default", "changed"),
    [
        ("state_delay", 0.01, state_after_shutdown, 0x21, 0x40),
        ("errors_hold_switch_on_disabled", True, state_after_shutdown_in_sto, 0x21, 0x40),
        ("error_bits", "latched", word_after_a_passing_error, 0, 0x40),
        ("error_bits", "live", word_after_a_passing_fault, 0x40, 0),
        ("bus_monitoring", "always", state_after_a_lost_master, 0x40, 0x08),
        ("bus_monitoring", "bit-clear", state_after_a_lost_master, 0x40, 0x08),
        ("emergency_mask_low_byte", True, emergencies_for_sto, 1, 0),
        ("firmware", "H", emergencies_for_sto, 1, 0),
        ("firmware", "J", state_after_undervoltage, 0x40, 0x27),
        ("limit_sets_bit_11", False, status_on_a_limit_switch, 0x0840, 0x0040),
        ("halt_in_cyclic_modes", True, speed_in_halted_csv, 500, 0),
        ("long_way_at_wrap", True, direction_across_the_wrap, 1, -1),
        ("acceleration_in_user_units", True, speed_after_a_second, 500, 60),
        ("cyclic_feed_forward_scaled", True, error_from_a_velocity_offset, 64, 0),
    ],
)
def test_reading(reading, value, observe, by_default, changed):
    assert observe(Bench()) == by_default
    assert observe(Bench(readings={reading: value})) == changed
