"""Fast DDS's shared memory, which a killed node would leave in /dev/shm until the next boot.

Each node notes its own segments in a file that it keeps locked, so that nobody else's are removed.
The small queues named `fastrtps_port*` stay: other programs share them, and Fast DDS reuses them.
"""

import fcntl
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from servobus.errors import ServobusError
from servobus.private_folder import private_folder

_LOCK = re.compile(r"/dev/shm/(fastrtps|fastdds)_[0-9a-f]{16}_el")


@contextmanager
def noting_own_segments() -> Iterator[None]:
    """From when the process's nodes exist until they end."""
    with ExitStack() as stack:
        with suppress(ServobusError, OSError):  # tidiness is no reason to keep a machine down
            # It gets its name only once it is locked, or it might be taken for a killed node's.
            unready = private_folder() / f"unready-{secrets.token_hex(8)}"
            file = stack.enter_context(unready.open("w"))
            fcntl.flock(file, fcntl.LOCK_EX)
            print(*_own_locks(), sep="\n", file=file, flush=True)
            note = unready.rename(unready.with_name(unready.name.replace("unready", "segments")))
            stack.callback(_forget_if_tidy, note)
        yield


def remove_those_of_killed_nodes() -> None:
    with suppress(ServobusError, OSError):
        for note in private_folder().glob("segments-*"):
            with suppress(OSError), note.open(errors="replace") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for lock in filter(_LOCK.fullmatch, file.read().split()):
                    Path(lock.removesuffix("_el")).unlink(missing_ok=True)
                    Path(lock).unlink(missing_ok=True)
                note.unlink()


def _forget_if_tidy(note: Path) -> None:
    if not _own_locks():
        note.unlink(missing_ok=True)


def _own_locks() -> list[str]:
    return list(filter(_LOCK.fullmatch, _open_files()))


def _open_files() -> Iterator[str]:
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            yield str(descriptor.readlink())
