"""Seeded damage to text and bytes. `SERVOBUS_FUZZ=50` makes fifty times as many attempts."""

import os
import random
import re

_VALUE = re.compile(r'(?<=[=>"])[^<>"=\n]+(?=[<"\n])|(?<=: )[^,{}\n]+')
_ODD = ["", "0", "-1", "255", "0xFFFFFFFF", "#x1600", "#x6840", "9" * 5000, "1e9", "1e400", "nan"]
_ODD += ["é", "²", "ro", "[]", "{}", "null", "true", "$NODEID+", "0x", "0.5"]


def attempts(count):
    """A generator of chance for each attempt. A failure's output ends with its seed."""
    for seed in range(count * int(os.environ.get("SERVOBUS_FUZZ", "1"))):
        print(seed, end=" ")
        yield random.Random(seed)


def damaged_text(chance, text):
    """Odd values in an INI, XML or YAML file, and sometimes a line less."""
    values = [match.span() for match in _VALUE.finditer(text)]
    count = min(chance.choice([1, 3, 40]), len(values))
    for start, end in sorted(chance.sample(values, count), reverse=True):
        text = text[:start] + chance.choice(_ODD) + text[end:]
    lines = text.split("\n")
    if chance.random() < 0.3:
        del lines[chance.randrange(len(lines))]
    return "\n".join(lines)


def damaged_bytes(chance, data, cut=0.2):
    """A few changed bytes, and with the probability `cut` no end."""
    data = bytearray(data)
    for _ in range(chance.randint(1, 3) if data else 0):
        data[chance.randrange(len(data))] = chance.choice([0, 0x7F, 0xFF, chance.randrange(256)])
    return bytes(data[: chance.randrange(len(data) + 1)] if chance.random() < cut else data)
