import socket
import time

import pytest

from servobus.sim.arrivals import replay, stamp_arrivals


def test_a_stall_is_replayed_with_the_gaps_that_the_datagrams_had():
    receiver, sender = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with receiver, sender:
        receiver.setblocking(False)
        stamp_arrivals(receiver)
        before = time.time()
        sender.send(b"first")
        time.sleep(0.02)
        sender.send(b"second")
        longest = time.time() - before
        runs = []
        seen = {datagram: sum(runs) for datagram, _ in replay(receiver, 8, 100.0, runs.append)}
    assert 0.019 < seen[b"second"] - seen[b"first"] <= longest + 0.0003
    assert sum(runs) == pytest.approx(100.0)
