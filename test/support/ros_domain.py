"""A ROS domain of a test's own on this computer, and the processes that it starts there."""

import csv
import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from bisect import bisect_left
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import yaml

_DOMAIN_IDS = range(30, 100)
PATIENCE = 30.0
PRIORITY = 10
"""For fast joints, as the manual advises on a busy computer. It needs the privilege."""


def wait_for(condition, what="a condition", timeout=PATIENCE, pause=lambda: time.sleep(0.02)):
    """The condition's first true value. `what` may be a function that gives the text."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < end, f"still waiting for {what() if callable(what) else what}"
        pause()
    return value


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """In a session of its own, with both of its outputs in one file."""

    def __init__(self, command, environment, log):
        self._log = log
        self._family = set()
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for_output(self, text, timeout=PATIENCE):
        def said_or_ended():
            return self.popen.poll() is not None or text in self.output

        wait_for(said_or_ended, lambda: f"{text!r} in:\n{self.output}", timeout)
        assert text in self.output, f"it ended without {text!r}:\n{self.output}"

    def family(self):
        """Its living descendants, with those seen earlier that it has left behind."""
        if self.popen.poll() is None:
            self._family.update(psutil.Process(self.popen.pid).children(recursive=True))
        return [process for process in self._family if is_running(process)]

    def child(self, word):
        """The one descendant with this word in its command."""
        (found,) = [process for process in self.family() if word in " ".join(process.cmdline())]
        return found

    def interrupt(self, number=signal.SIGINT):
        """As Ctrl-C does, to its whole process group."""
        self.family()
        os.killpg(self.popen.pid, number)

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def close(self):
        if self.popen.poll() is None:
            self.interrupt(signal.SIGCONT)
            self.interrupt()
            try:
                self.wait(15.0)
            except subprocess.TimeoutExpired:
                self.popen.kill()
                self.wait()
        for process in self.family():
            process.kill()


class Domain:
    """A context manager. No other test on this computer has the same id at the same time."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.truth_folder = self.folder / "truth"
        self.id, self._lock = _claim_id()
        # Not under `folder`, since the path of a socket must be short.
        self._runtime = tempfile.TemporaryDirectory(prefix="servobus-")
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.id),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_STATIC_PEERS": "",
            "ROS_LOG_DIR": str(self.folder / "log"),
            "SERVOBUS_RUNTIME_DIR": self._runtime.name,
            "PYTHONPATH": os.pathsep.join([*_paths(), str(Path(__file__).parents[1])]),
        }
        self.processes = []
        self._clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for thing in (*self._clients, *reversed(self.processes)):
            thing.close()
        for process in self.processes:
            print(process.output)  # pytest shows it after a failure
        self._runtime.cleanup()
        self._lock.close()

    def write_machine(self, data, name="machine.yaml"):
        path = self.folder / name
        path.write_text(yaml.safe_dump(data, sort_keys=False))
        return path

    def start(self, module, *arguments):
        """`python -m module arguments...`"""
        command = [sys.executable, "-m", module, *map(str, arguments)]
        log = self.folder / f"process-{len(self.processes)}.log"
        self.processes.append(Process(command, self.environment, log))
        return self.processes[-1]

    def start_bus(self, bus_type, machine, **parameters):
        """A bus node on its simulator, unless `parameters` say otherwise."""
        parameters = {"machine": machine, "sim": True, "truth": self.truth_folder} | parameters
        words = [w for name, value in parameters.items() for w in ("-p", f"{name}:={value}")]
        return self.start("servobus.ros.bus_main", bus_type, "--ros-args", *words)

    def servobus(self, *arguments):
        """Run a command to its end."""
        command = [sys.executable, "-m", "servobus", *map(str, arguments)]
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=2 * PATIENCE
        )

    def client(self, namespace=""):
        from support.ros_client import Client

        self._clients.append(Client(self, namespace))
        return self._clients[-1]

    def truth(self, bus, joint, since=0.0):
        return read_truth(self.truth_folder / f"{bus}.csv", joint, since)

    def truth_until_now(self, bus, joint, since=0.0):
        """Waits for the simulator to write out what has happened so far."""
        now = time.time()
        wait_for(lambda: len(self.truth(bus, joint, now).time), f"the truth about {joint}")
        return self.truth(bus, joint, since)


def _paths():
    return filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))


def _claim_id():
    folder = Path(tempfile.gettempdir(), f"servobus-test-domains-{os.geteuid()}")
    folder.mkdir(exist_ok=True)
    paths = [folder / str(number) for number in _DOMAIN_IDS]
    # The longest unused comes first: DDS remembers a killed participant for a while.
    for path in sorted(paths, key=lambda path: path.stat().st_mtime if path.exists() else 0):
        lock = path.open("a")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            path.touch()
            return int(path.name), lock
    raise AssertionError("every ROS domain for tests is taken")


class Truth(NamedTuple):
    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    powered: np.ndarray


def read_truth(path, joint, since=0.0):
    """One joint's rows of a `--truth` file from this Unix time on, while it is being written."""
    lines = Path(path).read_text().split("\n")[1:-1]
    first = bisect_left(lines, since, key=lambda line: float(line.partition(",")[0]))
    rows = [[row[0], *row[2:]] for row in csv.reader(lines[first:]) if row[1] == joint]
    return Truth(*np.array(rows, dtype=float).reshape(-1, 4).T)
