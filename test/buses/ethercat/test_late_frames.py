"""Real pysoem on a private veth, a step at a time, so that no outcome depends on timing."""

import json
import subprocess
import sys
from contextlib import closing

import pytest
from support.machines import joint, machine_data

from servobus.buses.ethercat.link import NO_FRAME
from servobus.sim.serve import Server

FRAME_NUMBERS = 16
STEPPER = """
import sys, time
from servobus.buses.ethercat.soem import SoemLink

link = SoemLink(sys.argv[1])
for task in (link.find_slaves, link.map_process_data):
    for _ in task():
        time.sleep(0.002)
print("ready", flush=True)
for line in sys.stdin:
    print(getattr(link, line.strip())(), flush=True)
link.close()
"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("SERVOBUS_RUNTIME_DIR", str(tmp_path / "run"))
    monkeypatch.delenv("SERVOBUS_SIM_DIRECT", raising=False)
    file = tmp_path / "machine.yaml"
    file.write_text(json.dumps(machine_data({"j": joint("faulhaber-ecat")})))
    with closing(Server(file, "ecat", private=True, truth=None)) as server:
        if not server.transport.endpoint.prefix:
            pytest.skip(server.transport.endpoint.note)
        yield server


def test_a_frame_that_is_16_steps_late_is_not_taken_for_the_one_with_its_number(server):
    endpoint, chain = server.transport.endpoint, server.sim.chain
    command = [*endpoint.prefix, sys.executable, "-c", STEPPER, endpoint.overrides["interface"]]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as stepper:

        def said():
            while stepper.stdout.fileno() not in server.turn([stepper.stdout.fileno()]):
                pass
            server.turn([])
            return stepper.stdout.readline().strip()

        def comes_back():
            for call in ("send", "receive"):
                print(call, file=stepper.stdin)
                answer = said()
            return int(answer) != NO_FRAME

        assert said() == "ready"
        assert comes_back()
        chain.delayed_until = float("inf")
        assert not any(comes_back() for _ in range(FRAME_NUMBERS))
        chain.delayed_until = 0.0
        server.turn([])
        chain.lost_until = float("inf")  # whatever comes back now is old
        assert not comes_back()
        chain.lost_until = 0.0
        assert any(comes_back() for _ in range(FRAME_NUMBERS))
