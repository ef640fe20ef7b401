"""What the benches share that run a real master and real profiles, with no cycle in between."""

from servobus.core.tasks import Clock, together
from servobus.sim.build import simulate


class MasterBench:
    """`drive`, `port` and `truth` are those of the first joint, `j0`."""

    def __init__(self, machine, master_class, profile, simulated=None):
        self.machine = machine
        (self.bus,) = machine.buses.values()
        self.sim = simulate(simulated or machine, self.bus.name)
        self.truth = self.sim.truth("j0")
        self.clock = Clock()
        self.profile = profile
        self.stale = ()
        self._master_class = master_class

    def attach(self, wire, joints=None):
        """A new master, as after a restart of ours."""
        joints = list(self.machine.joints.values()) if joints is None else joints
        self.wire = wire
        self.master = self._master_class(self.bus, self.clock, wire)
        self.ports = [self.master.port(joint.address) for joint in joints]
        self.drives = [
            self.profile(joint, self.bus, port, self.clock)
            for joint, port in zip(joints, self.ports, strict=True)
        ]

    @property
    def drive(self):
        return self.drives[0]

    @property
    def port(self):
        return self.ports[0]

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
            self.send()

    def send(self):
        self.master.send()

    def do(self, task, timeout=20.0):
        end = self.clock.now + timeout
        try:
            while self.clock.now < end:
                self.step(task)
        except StopIteration as stop:
            return stop.value
        raise AssertionError("the task did not end")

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

    def measured(self, slot):
        data = self.master.inputs[slot.offset : slot.offset + slot.size]
        return int.from_bytes(data, "little", signed=True) / slot.scale

    def put(self, slot, value):
        data = (round(value * slot.scale) % 256**slot.size).to_bytes(slot.size, "little")
        self.master.outputs[slot.offset : slot.offset + slot.size] = data
