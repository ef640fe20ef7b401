"""Runs a command under a Linux kernel that has SocketCAN, in qemu.

The guest has no network device, and sees this computer's files read-only. While it works its
clock counts instructions, so slow emulation makes none of its programs miss a deadline.
"""

import platform
import shlex
import shutil
import subprocess

from servobus.standalone.cache import cache_folder

QEMU = "qemu-system-x86_64"

_INIT = """#!/busybox sh
for module in /modules/*.ko; do /busybox insmod "$module"; done
/busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run XDG_RUNTIME_DIR=/run OPENBLAS_NUM_THREADS=1
/busybox chroot /host /usr/bin/env ip link add vcan0 up type vcan
/busybox chroot /host {command}
/busybox poweroff -f
"""


def what_is_missing():
    """Why no guest can run here; empty if one can."""
    if platform.machine() != "x86_64":
        return "the guest runs this computer's Python, which is not for x86-64"
    if not (shutil.which(QEMU) and shutil.which("busybox")):
        return "qemu is missing: install qemu-system-x86 and busybox-static"
    if not (cache_folder() / "kernel" / "vmlinuz").exists():
        return "the guest's kernel is missing: run .ci/fetch-kernel"
    return ""


def run_guest(command, scratch, timeout):
    """Gives all that the guest printed. It has the interface `vcan0`."""
    kernel, root, initramfs = cache_folder() / "kernel", scratch / "root", scratch / "initramfs"
    shutil.copytree(kernel / "modules", root / "modules")
    shutil.copy(shutil.which("busybox"), root)
    (root / "host").mkdir()
    (root / "init").write_text(_INIT.format(command=shlex.join(map(str, command))))
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    pack = ["busybox", "cpio", "-o", "-H", "newc", "-F", initramfs]
    subprocess.run(pack, input=names.encode(), cwd=root, check=True, capture_output=True)
    options = {
        "-accel": "tcg",
        "-icount": "shift=0",
        "-cpu": "Nehalem",  # numpy's wheels need x86-64-v2
        "-m": "768",
        "-nic": "none",
        "-display": "none",
        "-serial": "stdio",
        "-kernel": kernel / "vmlinuz",
        "-initrd": initramfs,
        "-append": "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests",
        "-virtfs": "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
    }
    arguments = [QEMU, "-nodefaults", "-no-reboot", *(x for pair in options.items() for x in pair)]
    try:
        output = subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=timeout,
            check=False,
        ).stdout
    except subprocess.TimeoutExpired as late:
        output = (late.stdout or b"") + b"\nThe guest ran out of time."
    return output.decode(errors="replace")
