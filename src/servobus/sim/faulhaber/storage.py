"""Non-volatile memory: save with 0x1010, restore with 0x1011 (§4.12)."""

from collections.abc import Callable
from functools import partial

from servobus.sim.access import AbortCode, Objects
from servobus.sim.cia402.words import LOAD, SAVE
from servobus.sim.dictionary import Abort

Values = dict[tuple[int, int], int | float | bytes]

_NEVER_SAVED = {
    0x1003, 0x1010, 0x1011, 0x2311, 0x2341, 0x2390, 0x6040, 0x6071, 0x607A, 0x60B0, 0x60B1,
    0x60B2, 0x60B8, 0x60FF,
}  # fmt: skip
_APPLICATION_SET = {
    *range(0x2344, 0x234C), 0x2350, 0x2351, 0x6060, 0x6081, 0x6083, 0x6084, 0x6086, 0x60E0, 0x60E1,
}  # fmt: skip
_ALL, _COMMUNICATION, _APPLICATION = 1, 2, 3


def values_of(objects: Objects) -> Values:
    return {key: entry.value for key, entry in objects.items()}


class Storage:
    def __init__(self, objects: Objects, factory: Values, reloaded: Callable[[], None]) -> None:
        self._objects, self._factory, self._reloaded = objects, factory, reloaded
        self.saved = values_of(objects)
        self.writes = 0
        """How often the memory was changed, which only an explicit request may do."""
        self._sets: tuple[Values, Values] = ({}, {})
        for (index, subindex), entry in objects.items():
            if index in (0x1010, 0x1011) and subindex:
                signature, act = (SAVE, self._save) if index == 0x1010 else (LOAD, self._restore)
                entry.check = partial(_check_signature, signature)
                entry.written = partial(act, subindex)
                entry.get = lambda: 1  # saves on command

    def load(self) -> None:
        self._put(self.saved)

    def _put(self, values: Values) -> None:
        for key, value in values.items():
            self._objects[key].value = value

    def _part(self, part: int) -> list[tuple[int, int]]:
        return [
            key
            for key in self.saved
            if self._objects[key].writable
            and key[0] not in _NEVER_SAVED
            and part in (_ALL, _COMMUNICATION if key[0] < 0x2000 else _APPLICATION)
        ]

    def _save(self, subindex: int) -> None:
        self.writes += 1
        if subindex <= _APPLICATION:
            self.saved.update({key: self._objects[key].value for key in self._part(subindex)})
        else:
            keys = [key for key in self._part(_APPLICATION) if key[0] in _APPLICATION_SET]
            self._sets[subindex - 4].update({key: self._objects[key].value for key in keys})

    def _restore(self, subindex: int) -> None:
        if subindex <= _APPLICATION:  # these apply at the next start
            self.writes += 1
            self.saved.update({key: self._factory[key] for key in self._part(subindex)})
            return
        if subindex == 4:
            self._put({key: self.saved[key] for key in self._part(_APPLICATION)})
        else:
            self._put(self._sets[subindex - 5])
        self._reloaded()


def _check_signature(signature: int, value: int) -> None:
    if value != signature:
        raise Abort(AbortCode.CANNOT_STORE)
