"""The master over python-can's real socketcand client and TCP, against the simulator's hub."""

import select
import socket
import time

import pytest
from support.cia402_bench import Bench, machine_of

from servobus.core.drive import Mode
from servobus.errors import BusError
from servobus.sim.canopen.hub import Hub


class OverTcp(Bench):
    """Time is still simulated: each step waits until the hub has taken what was sent."""

    def __init__(self, **keys):
        super().__init__(**keys)
        self.wire.shutdown()
        self.hub = Hub(self.sim, "127.0.0.1", 0, "can0")
        self.point_at(self.hub.port)

    def point_at(self, port):
        options = {"host": "127.0.0.1", "port": port}
        settings = {"interface": "socketcand", "options": options, "watchdog": 1.0}
        self.bus = machine_of(bus=settings).buses["bus"]
        self.attach(None)

    def open(self):
        start = time.monotonic()
        for _ in self.master.open():
            select.select(self.hub.descriptors(), [], [], 0.005)
            self.hub.pump()
            self.clock.now = time.monotonic() - start
        self.clock.now = 0.0

    def connect(self):
        self.do(self.port.connect())

    def step(self, task=None):
        try:
            super().step(task)
        finally:
            select.select(self.hub.descriptors(), [], [], 0.005)
            while self.hub.pump():
                pass


@pytest.fixture
def bench():
    bench = OverTcp()
    yield bench
    bench.master.close()
    bench.hub.close()


@pytest.mark.parametrize("by_heartbeat", [True, False])
def test_a_drive_comes_up_moves_and_goes_down(bench, by_heartbeat):
    bench.port.guard_by_heartbeat = by_heartbeat
    bench.open()
    bench.bring_up().enable(Mode.VELOCITY).accelerate(2.0)
    assert bench.drive.capabilities.guard == ("heartbeat" if by_heartbeat else "life guarding")
    assert bench.truth.velocity == pytest.approx(2.0, abs=0.05)
    bench.path = None
    bench.shut_down()
    assert not bench.truth.powered
    assert bench.sim.violations == []


def test_a_hub_that_goes_away_is_a_bus_error(bench):
    bench.open()
    bench.bring_up()
    bench.hub.close()
    bench.step = lambda task: Bench.step(bench, task)
    with pytest.raises(BusError, match=r"link socketcand can0 failed.*servobus sim"):
        bench.run(4.0)


def test_a_port_where_nothing_listens_is_named(bench):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        bench.point_at(port)
        with pytest.raises(BusError, match=rf"cannot open .*refused.* 127\.0\.0\.1:{port}"):
            bench.open()


def test_a_server_that_never_greets_is_given_up(bench):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        bench.point_at(silent.getsockname()[1])
        bench.step = lambda task: Bench.step(bench, task)
        with pytest.raises(BusError, match="did not open within 5 s"):
            bench.do(bench.master.open())
