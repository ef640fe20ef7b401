"""A real master and real CiA 402 profiles on simulated drives, with no cycle in between."""

import math

from servobus.buses.canopen.master import CanopenMaster
from servobus.core.drive import Mode
from servobus.core.parameters import Parameter
from servobus.core.tasks import Clock, together
from servobus.drives.faulhaber import PROFILE
from servobus.machine.model import Machine
from servobus.sim.build import simulate

BUSES = {
    "canopen": {"type": "canopen", "channel": "can0", "rate": 250},
    "ethercat": {"type": "ethercat", "interface": "ecat0", "rate": 250},
}
JOINT = {
    "bus": "bus",
    "drive": "faulhaber-mc",
    "type": "revolute",
    "counts_per_rev": 4096,
    "gear_ratio": 50,
    "limits": {"position": [-100.0, 100.0], "velocity": 4.0, "acceleration": 20.0},
}


def machine_of(count=1, kind="canopen", bus=None, readings=None, sim=None, **keys):
    """Joints j0, j1... at the node ids 1, 2... or the EtherCAT positions 0, 1..."""
    joint = JOINT | keys | {"sim": {"readings": readings or {}} | (sim or {})}
    first = 1 if kind == "canopen" else 0
    joints = {f"j{number}": joint | {"address": first + number} for number in range(count)}
    return Machine(format=1, name="bench", buses={"bus": BUSES[kind] | (bus or {})}, joints=joints)


def master_class(kind):
    if kind == "canopen":
        return CanopenMaster
    from servobus.buses.ethercat.master import EthercatMaster

    return EthercatMaster


class Bench:
    """`path`, if set, gives the first joint's position, velocity and effort at a time."""

    def __init__(self, *args, profile=PROFILE, simulated=None, **keys):
        self.machine = machine_of(*args, **keys)
        self.bus = self.machine.buses["bus"]
        self.sim = simulate(simulated or self.machine, "bus")
        self.sim.log = []
        self.clock = Clock()
        self.profile = profile
        self.path = None
        self.stale = ()
        self.attach(self.sim.wire())

    def attach(self, wire):
        """A new master, as after a restart of ours."""
        self.wire = wire
        self.master = master_class(self.bus.type)(self.bus, self.clock, wire)
        joints = list(self.machine.joints.values())
        self.ports = [self.master.port(joint.address) for joint in joints]
        self.drives = [
            self.profile(joint, self.bus, port, self.clock)
            for joint, port in zip(joints, self.ports, strict=True)
        ]
        self.drive, self.port = self.drives[0], self.ports[0]
        self._held = {}

    @property
    def truth(self):
        return self.sim.truth("j0")

    @property
    def device(self):
        return self.sim.devices[self.drive.joint.address]

    def idle(self, seconds):
        """Time passes without a step."""
        self.clock.now += seconds
        self.sim.advance(self.clock.now)

    def step(self, task=None):
        self.idle(self.bus.period + self.master.phase_shift)
        self.stale = self.master.receive()
        try:
            if task is not None:
                next(task)
        finally:
            for drive in self.drives:
                self._write_targets(drive)
            self.master.send()

    def do(self, task, timeout=20.0):
        end = self.clock.now + timeout
        try:
            while self.clock.now < end:
                self.step(task)
        except StopIteration as stop:
            return stop.value
        raise AssertionError("the task did not end")

    def run(self, seconds, task=None):
        for _ in range(round(seconds * self.bus.rate)):
            self.step(task)

    def connect(self):
        self.do(self.master.open())
        self.do(together(port.connect() for port in self.ports))
        return self

    def bring_up(self):
        self.connect()
        self.do(together(drive.configure() for drive in self.drives))
        self.do(self.master.start())
        self.do(together(drive.start() for drive in self.drives))
        return self

    def enable(self, mode=Mode.POSITION):
        self.do(together(drive.enable(mode) for drive in self.drives))
        return self

    def recover(self):
        for step in (self.port.connect, self.drive.configure, self.port.resume, self.drive.start):
            self.do(step())

    def shut_down(self):
        self.do(together(drive.disable() for drive in self.drives))
        self.do(together(drive.release() for drive in self.drives))
        self.do(self.master.stop())
        self.master.close()

    def read(self, index, subindex=0, type="u32"):
        return self.do(self.drive.read_parameter(Parameter(index, subindex, type)))

    def sent(self, since=0):
        return [frame for frame in self.sim.log[since:] if frame.from_master]

    def measured(self, slot):
        data = self.master.inputs[slot.offset : slot.offset + slot.size]
        return int.from_bytes(data, "little", signed=True) / slot.scale

    def accelerate(self, speed, seconds=0.2):
        """Ramp the first joint from rest to `speed`, and go on at that."""
        start, origin = self.clock.now, self.measured(self.drive.feedback.position)

        def path(now):
            ramp = min(now - start, seconds)
            travel = speed * (ramp**2 / (2 * seconds) + now - start - ramp)
            return origin + travel, speed * ramp / seconds, 0.0

        self.path = path
        self.run(seconds + 0.1)

    def _write_targets(self, drive):
        """As the cycle does: the position is held in csp, and follows the measured one else."""
        if not hasattr(drive, "feedback"):
            return
        holding = drive.operation == 8 and drive.machine.enabled
        if not holding or drive not in self._held:
            self._held[drive] = self.measured(drive.feedback.position)
        values = self._held[drive], 0.0, 0.0
        if self.path and drive is self.drive:
            values = self.path(self.clock.now)
        targets = drive.targets
        slots = targets.position, targets.velocity, targets.effort
        for slot, value in zip(slots, values, strict=True):
            if slot is not None and math.isfinite(value):
                raw = round(value * slot.scale) % 256**slot.size
                data = raw.to_bytes(slot.size, "little")
                self.master.outputs[slot.offset : slot.offset + slot.size] = data


def furthest(bench, task, start):
    """How far from `start` the axis gets during a task, and shortly after."""
    worst = 0.0

    def watched():
        nonlocal worst
        for _ in task:
            worst = max(worst, abs(bench.truth.position - start))
            yield
        for _ in range(25):
            worst = max(worst, abs(bench.truth.position - start))
            yield

    bench.do(watched())
    return worst
