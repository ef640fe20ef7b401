import random
import socket
import struct
from collections import deque

import pytest

from servobus.buses.mechatrolink.link import LinkSettings
from servobus.buses.mechatrolink.udp import UdpLink
from servobus.core.tasks import Clock
from servobus.errors import BusError

SETTINGS = LinkSettings({3: 32, 4: 48}, 0.002, 0.004, 0.2)


class Script:
    """A socket whose answers the test writes."""

    def __init__(self):
        self.sent, self.answers = [], deque()

    def send(self, data):
        self.sent.append(data)

    def recv(self, size):
        if not self.answers:
            raise BlockingIOError
        return self.answers.popleft()


def answer(request, body=b"", status=0):
    count = 0 if status else request[7]
    return request[:5] + bytes([request[5] | 0x80, status, count]) + request[8:16] + body


def responses(request, mark):
    return answer(request, bytes(4) + b"\1" + bytes([mark]) * 32 + bytes(49))


def opened():
    script = Script()
    link = UdpLink({}, Clock(), script)
    opening = link.open(SETTINGS)
    next(opening)
    script.answers.append(answer(script.sent[-1], bytes([3, 32, 4, 48])))
    assert next(opening, "done") == "done"
    return link, script


def exchange(link, script):
    link.clock.now += 0.004
    link.send(bytes(80))
    return script.sent[-1]


def test_open_is_laid_out_as_the_docs_say():
    _, script = opened()
    assert script.sent[0][:8] == b"SBM3\1\1\0\2"
    assert script.sent[0][16:] == struct.pack("<III", 2000, 4000, 200_000) + bytes([3, 32, 4, 48])


def test_the_newest_answer_counts_and_keeps_the_time_of_its_own_cycle():
    link, script = opened()
    first, second, _ = (exchange(link, script) for _ in range(3))
    script.answers += responses(second, 2), responses(first, 1)
    assert link.receive() == (b"\2" * 32 + bytes(48), b"\1\0", pytest.approx(0.008), 0.0)
    script.answers += responses(second, 2), responses(first, 1)
    assert link.receive() is None


def test_a_short_long_or_foreign_answer_is_ignored():
    link, script = opened()
    good = responses(exchange(link, script), 1)
    script.answers += [good[:length] for length in (0, 15, 16, len(good) - 1)] + [good + b"\0"]
    for offset in (0, 4, 5, 7, 8, 15):  # magic, version, kind, count, session, sequence
        script.answers.append(good[:offset] + bytes([good[offset] ^ 0x40]) + good[offset + 1 :])
    assert link.receive() is None
    script.answers.append(good)
    assert link.receive() is not None


def test_the_sequence_number_wraps():
    link, script = opened()
    link._sequence = link._newest = 2**32 - 3
    for mark in range(6):
        script.answers.append(responses(exchange(link, script), mark))
        assert link.receive().frames[0] == mark


@pytest.mark.parametrize(("status", "text"), [(2, "restarted"), (3, "watchdog"), (77, "status 77")])
def test_a_refusal_by_the_card_is_explained(status, text):
    link, script = opened()
    script.answers.append(answer(exchange(link, script), status=status))
    with pytest.raises(BusError, match=text):
        link.receive()


def test_random_datagrams_give_whole_responses_or_our_own_error():
    rng, outcomes = random.Random(4), set()
    link, script = opened()
    for _ in range(3000):
        data = bytearray(responses(exchange(link, script), 1))
        for _ in range(rng.randrange(4)):
            data[rng.randrange(len(data))] = rng.randrange(256)
        script.answers.append(bytes(data[: rng.choice([None, rng.randrange(len(data))])]))
        try:
            result = link.receive()
        except BusError:
            outcomes.add("error")
        else:
            outcomes.add(result and (len(result.frames), len(result.answered)))
    assert outcomes == {"error", None, (80, 2)}


def test_a_card_that_never_answers_is_reported_with_the_way_to_start_one():
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        link = UdpLink({"port": mute.getsockname()[1]}, Clock())

        def scan():
            for _ in link.scan():
                link.clock.now += 0.05

        with pytest.raises(BusError, match=r"does not answer.*servobus sim.*real drive"):
            scan()
        link.close()
