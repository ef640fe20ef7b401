"""A new user who follows docs/first-motion.md word for word.

`python -m support.first_motion BUS FOLDER [ros]` does so in a process of its own, which can have
its own network namespace. It fails at the first command that does.
"""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

from support.ros_domain import Domain

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"^```(sh|yaml)(.*)\n((?s:.*?))^```", re.MULTILINE)
_MECHANISM = re.compile(r"^    type: FILL_IN.*# homing:.*?\n", re.MULTILINE | re.DOTALL)
_PORTS = {"canopen": ("29537", socket.SOCK_STREAM), "mechatrolink": ("29602", socket.SOCK_DGRAM)}


def follow_page(bus, folder, tags):
    """Blocks with no tag are for everyone. Only the port differs from the page: a free one."""
    page = (ROOT / "docs" / "first-motion.md").read_text()
    shutil.copytree(ROOT / "config", folder / "config")
    if bus in _PORTS:
        usual, kind = _PORTS[bus]
        with socket.socket(type=kind) as probe:
            probe.bind(("127.0.0.1", 0))
            free = str(probe.getsockname()[1])
        page = page.replace(usual, free)
        for file in (folder / "config").glob("*.yaml"):
            file.write_text(file.read_text().replace(usual, free))
    with chdir(folder), Domain(folder) as domain:
        for language, wanted, text in _BLOCK.findall(page):
            if wanted and not tags & set(wanted.split()):
                continue
            if language == "yaml":
                machine, count = _MECHANISM.subn(text, Path("machine.yaml").read_text())
                assert count == 1
                Path("machine.yaml").write_text(machine)
            else:
                for line in text.splitlines():
                    _type(domain, line)


def _type(domain, line):
    program, *words = shlex.split(line)
    assert program == "servobus"
    print(f"$ {line}", flush=True)
    if words[0] in ("sim", "up"):
        truth = ["--truth", domain.truth_folder] if words[0] == "sim" else []
        domain.start("servobus", *words, *truth).wait_for_output("ready")
        return
    result = domain.servobus(*words)
    print(result.stdout + result.stderr, flush=True)
    assert result.returncode == 0


if __name__ == "__main__":
    if sys.argv[1] == "ethercat":
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    follow_page(sys.argv[1], Path(sys.argv[2]), {sys.argv[1], *sys.argv[3:]})
