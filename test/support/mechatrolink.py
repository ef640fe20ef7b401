"""A MECHATROLINK master and its drive profiles on the simulator, without the cycle."""

from servobus.buses.mechatrolink.master import MechatrolinkMaster
from servobus.core.tasks import Clock, together
from servobus.drives.hiwin import PROFILE
from servobus.machine.model import Machine
from servobus.sim.mechatrolink.bus import SimulatedMechatrolinkBus


def hiwin(readings=(), sim=(), **settings):
    """A rotary joint that turns with its motor."""
    return {
        "drive": "hiwin-e",
        "type": "revolute",
        "counts_per_rev": 262144,
        "limits": {"position": [-50, 50], "velocity": 20.0, "acceleration": 200.0},
        "sim": {"readings": dict(readings), **dict(sim)},
        **settings,
    }


def machine(*joints, controllers=(), **bus):
    """Joints j0, j1 and so on at addresses 3, 4 and so on, on a bus called `ml`."""
    return Machine.model_validate(
        {
            "format": 1,
            "name": "bench",
            "buses": {"ml": {"type": "mechatrolink", "link": "udp", "rate": 250, **bus}},
            "joints": {
                f"j{n}": {"bus": "ml", "address": 3 + n, **joint}
                for n, joint in enumerate(joints or [hiwin()])
            },
            "controllers": dict(controllers),
        }
    )


class Bench:
    def __init__(self, *joints, wrap=lambda wire: wire, **bus):
        self.machine = machine(*joints, **bus)
        self.bus = self.machine.buses["ml"]
        self.clock = Clock()
        self.sim = SimulatedMechatrolinkBus(self.machine, "ml")
        self.truth = self.sim.truth("j0")
        self.stale = ()
        self.new_master(wrap(self.sim.wire()))

    def new_master(self, wire, joints=None):
        joints = self.machine.joints_on("ml") if joints is None else joints
        self.master = MechatrolinkMaster(self.bus, self.clock, wire)
        self.stations = [self.master.port(joint.address) for joint in joints]
        self.drives = [
            PROFILE(joint, self.bus, station, self.clock)
            for joint, station in zip(joints, self.stations, strict=True)
        ]

    @property
    def station(self):
        return self.stations[0]

    @property
    def drive(self):
        return self.drives[0]

    def stall(self, seconds):
        self.clock.now += seconds
        self.sim.advance(self.clock.now)

    def finish(self, task, timeout=20.0):
        deadline = self.clock.now + timeout
        while self.clock.now < deadline:
            self.stall(self.bus.period + self.master.phase_shift)
            self.stale = self.master.receive()
            try:
                next(task)
            except StopIteration as end:
                return end.value
            finally:
                self.master.send()
        raise AssertionError("the task did not end")

    def run(self, seconds):
        self.finish(self.clock.wait(seconds))

    def connect(self):
        self.finish(self.master.open())
        self.finish(together(station.connect() for station in self.stations))
        return self

    def configure(self):
        self.connect()
        self.finish(together(drive.configure() for drive in self.drives))
        self.finish(self.master.start())
        self.finish(together(drive.start() for drive in self.drives))
        return self

    def enable(self, mode):
        self.configure()
        self.finish(together(drive.enable(mode) for drive in self.drives))
        return self

    def command(self, **values):
        """Write set-points in joint units where the first drive has wired them."""
        for name, value in values.items():
            slot = getattr(self.drive.targets, name)
            data = round(value * slot.scale).to_bytes(slot.size, "little", signed=True)
            self.master.outputs[slot.offset : slot.offset + slot.size] = data

    def reported(self, name):
        slot = getattr(self.drive.feedback, name)
        data = self.master.inputs[slot.offset : slot.offset + slot.size]
        return int.from_bytes(data, "little", signed=True) / slot.scale

    def ramp_to(self, velocity):
        """In velocity mode, from rest."""
        for step in range(1, 26):
            self.command(velocity=velocity * step / 25)
            self.run(0)
        self.run(0.05)
