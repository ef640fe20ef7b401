"""How `servobus up` begins and ends."""

import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from controller_manager_msgs.srv import SwitchController
from diagnostic_msgs.msg import DiagnosticStatus
from servobus_ros.action import RunTargets
from support.machines import joint, machine_data
from support.ros_client import span
from support.ros_domain import Domain, read_truth, wait_for

from servobus.ros.manager.processes import machine_processes

START = 90.0
BELT = {"belt": {"type": "velocity", "joints": ["j"]}}


@pytest.fixture
def domain(tmp_path):
    with Domain(tmp_path) as domain:
        yield domain


def write(domain, **more_joints):
    joints = {"j": joint("hiwin", type="continuous"), **more_joints}
    return domain.write_machine(machine_data(joints, BELT, rate=125, watchdog=0.5))


def start(domain, file, *options, truth="truth"):
    options = ("--sim", "--activate", "--truth", domain.folder / truth, *options)
    return domain.start("servobus", "up", file, *options)


def run_belt(domain, up, namespace="", truth="truth"):
    up.wait_for_output("ready: test is active", START)
    client = domain.client(namespace)
    goal = client.send(RunTargets, "belt/run", values=[3.0], duration=span(100.0))
    path = domain.folder / truth / "ml.csv"
    wait_for(lambda: (read_truth(path, "j").velocity > 2.9).any(), "the belt's speed")
    up.family()
    return client, goal


def assert_ramped_and_disabled(domain, truth="truth"):
    j = read_truth(domain.folder / truth / "ml.csv", "j")
    last_powered = np.flatnonzero(j.powered)[-1]
    assert abs(j.velocity[last_powered]) < 0.05
    assert not j.powered[-1]


def test_two_machines_run_side_by_side_and_end_by_ctrl_c_and_by_shutdown(domain):
    file = write(domain)
    left, right = (start(domain, file, "--namespace", ns, truth=ns) for ns in ("left", "right"))
    run_belt(domain, left, "left", "left")
    right.wait_for_output("ready: test is active", START)
    assert abs(read_truth(domain.folder / "right" / "ml.csv", "j").velocity).max() < 0.05
    client, goal = run_belt(domain, right, "right", "right")

    twin = domain.servobus("up", file, "--sim", "--namespace", "/right")
    assert twin.returncode == 1
    assert "up already in the namespace /right" in twin.stderr

    left.interrupt()
    assert (left.wait(), left.family()) == (0, [])
    assert_ramped_and_disabled(domain, "left")
    assert client.state("ml") == "active"
    assert not goal.done

    answer = client.trigger("lifecycle_manager/shutdown")
    assert answer.success, answer.message
    assert (right.wait(), right.family()) == (0, [])
    assert_ramped_and_disabled(domain, "right")


def test_the_nodes_end_in_order_when_up_is_killed(domain):
    up = start(domain, write(domain))
    run_belt(domain, up)
    up.popen.kill()
    up.wait()
    wait_for(lambda: not up.family(), "the end of every process")
    assert_ramped_and_disabled(domain)


def test_a_switch_that_outlasts_moveits_patience_is_answered_and_goes_on(domain):
    slow = joint("hiwin", type="continuous", limits={"acceleration": 0.8})
    client, _ = run_belt(domain, start(domain, write(domain, j=slow)))
    name, off = "controller_manager/switch_controller", {"deactivate_controllers": ["belt"]}
    answer = client.call(SwitchController, name, **off)
    assert not answer.ok
    assert "The switch goes on" in answer.message
    assert client.call(SwitchController, name, timeout=span(20.0), **off).ok
    assert abs(domain.truth_until_now("ml", "j").velocity[-1]) < 0.05


def test_a_node_that_dies_ends_the_machine(domain):
    up = start(domain, write(domain))
    run_belt(domain, up)
    up.child("manager_main").kill()
    assert (up.wait(), up.family()) == (1, [])
    assert "the node lifecycle_manager was ended by a signal" in up.output
    assert_ramped_and_disabled(domain)


def test_a_failed_bring_up_says_why(domain):
    missing = [{"index": 0x5FFF, "subindex": 0, "type": "u8", "value": 1}]
    up = start(domain, write(domain, k=joint("faulhaber-can", parameters=missing)))
    assert up.wait(START) == 1
    assert "bring-up failed: can did not configure: k: " in up.output
    assert "ready" not in up.output.split()
    assert "Traceback" not in up.output
    assert not domain.truth("ml", "j").powered.any()


def test_a_signal_during_the_start_ends_everything_quietly(domain):
    up = start(domain, write(domain))
    wait_for(lambda: len(up.family()) >= 2, "the nodes")
    up.interrupt(signal.SIGTERM)
    assert (up.wait(), up.family()) == (0, [])
    assert "Traceback" not in up.output


def test_a_manager_on_its_own_reports_a_dead_node_and_still_stops_the_others(domain):
    file = write(domain, k=joint("faulhaber-can"))
    buses = {"ml": "mechatrolink", "can": "canopen"}
    commands = machine_processes(file, buses, sim=True, activate=True, truth=domain.truth_folder)
    nodes = {name: domain.start(*c[c.index("-m") + 1 :]) for name, c in commands.items()}
    client, goal = run_belt(domain, nodes["lifecycle_manager"])
    nodes["can"].family()
    nodes["can"].popen.kill()
    status = client.diagnosis("lifecycle_manager", lambda s: s.level == DiagnosticStatus.ERROR)
    assert status.message == "the node of can is gone"
    answer = client.trigger("lifecycle_manager/deactivate")
    assert not answer.success
    assert "the node of can does not answer" in answer.message
    assert goal.finish()[0] == GoalStatus.STATUS_ABORTED
    assert client.state("ml") == "inactive"


@pytest.mark.parametrize(
    ("options", "reason"),
    [(["--namespace", "2 arms"], "no ROS namespace"), (["--truth", "out"], "Add --sim")],
)
def test_bad_options_start_nothing(domain, options, reason):
    result = domain.servobus("up", write(domain), *options)
    assert result.returncode == 2
    assert reason in result.stderr


def test_a_bad_machine_file_starts_nothing(domain):
    result = domain.servobus("up", write(domain, k=joint("hiwin")), "--sim")
    assert result.returncode == 2
    assert "address" in result.stderr
