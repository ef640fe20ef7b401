"""A script that runs in a new network namespace, and keeps a veth pair there.

`veth_keeper.py CHANNEL IP NAME [PID]` makes the pair, and hands a packet socket on the slaves' end
through the descriptor CHANNEL. The master's end, NAME, goes to the namespace of PID if that is
given. The pair lasts until CHANNEL closes, so not even a killed simulator leaves it behind.
"""

import socket
import subprocess
import sys

ETHERTYPE = 0x88A4
SLAVES_END = "servobus-slaves"


def keep(channel: socket.socket, ip: str, name: str, *pid: str) -> None:
    def link(*words: str) -> None:
        if subprocess.run([ip, "link", *words], check=False).returncode:
            sys.exit(1)  # ip has said why

    elsewhere = ("netns", *pid) if pid else ()
    link("add", "name", SLAVES_END, "type", "veth", "peer", "name", name, *elsewhere)
    for end in (SLAVES_END,) if pid else (SLAVES_END, name, "lo"):
        link("set", "dev", end, "up")
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as packets:
        packets.bind((SLAVES_END, ETHERTYPE))
        socket.send_fds(channel, [b"\0"], [packets.fileno()])
    channel.recv(1)
    link("delete", "dev", SLAVES_END)


if __name__ == "__main__":
    keep(socket.socket(fileno=int(sys.argv[1])), *sys.argv[2:])
