"""ESI files (ETG.2000): each device, with the default module in each of its slots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from servobus.buses.ethercat.needs import StartupCommand
from servobus.cia402.port import Mapped
from servobus.drives.generic import esi_xml
from servobus.drives.generic.description import (
    INPUT_RECORDS,
    MOST_ENTRIES,
    OUTPUT_RECORDS,
    Device,
    Entry,
    Key,
    Record,
)
from servobus.drives.generic.esi_dictionary import Dictionary, type_named
from servobus.drives.generic.esi_xml import is_set, name_of, number, text_of
from servobus.errors import BadInput

_SYNC0 = 0x0300
_USUAL_CAPACITY = 8
_CONFIGURED_MODULES = 0xF030
_MOST_SLOTS = 0xFE
_ON_THE_WAY_UP = {"IP", "PS", "SO"}
_OTHER_KINDS = {
    "ethercatconfig": "a master's configuration (ENI), not a drive's description",
    "ethercatmodule": "a list of modules, without the device that they go into",
    "iso15745profilecontainer": "an XDD, which servobus does not read",
    "robot": "a URDF, not a drive's description",
}


@dataclass(frozen=True, slots=True)
class _Part:
    """A device, or a module in one of its slots, which moves the module's indices."""

    element: Element
    ident: int = 0
    object_shift: int = 0
    pdo_shift: int = 0

    def index(self, element: Element | None) -> int | None:
        index = None if element is None else number(element.text)
        if index and is_set(element, "dependonslot"):
            is_pdo = index in OUTPUT_RECORDS or index in INPUT_RECORDS
            index += self.pdo_shift if is_pdo else self.object_shift
        return index if index is not None and 0 <= index <= 0xFFFF else None


def read(text: str, path: Path) -> list[Device]:
    root = esi_xml.parse(text, path)
    if root.tag != "ethercatinfo":
        kind = _OTHER_KINDS.get(root.tag, f"XML, but no ESI: it starts with <{root.tag}>")
        raise BadInput(f"{path}: this is {kind}. Get the drive's EDS or ESI from its vendor.")
    reader = _Reader(root, path)
    devices = [reader.device(each) for each in root.findall("descriptions/devices/device")]
    if not devices:
        raise BadInput(f"{path}: this ESI describes no device. Get the drive's from its vendor.")
    elsewhere = text_of(root, "inforeference")
    if elsewhere and reader.lacks_modules and not any(device.axes for device in devices):
        raise BadInput(
            f"{path}: its modules are in another file, {elsewhere}, which servobus does not open. "
            "Copy that file's <Modules> into this one's <Descriptions>."
        )
    return devices


class _Reader:
    def __init__(self, root: Element, path: Path) -> None:
        self.lacks_modules = False
        self._path = path
        self._allowance = MOST_ENTRIES
        self._vendor = number(root.findtext("vendor/id")) or 0
        self._modules = {
            number(kind.get("moduleident")): module
            for module in root.findall("descriptions/modules/module")
            for kind in module.findall("type")
        }

    def device(self, element: Element) -> Device:
        coe, kind = element.find("mailbox/coe"), element.find("type")
        attributes = {} if kind is None else kind.attrib
        modules = list(self._slotted(element))
        parts = [_Part(element), *modules]
        entries: dict[Key, Entry] = {}
        records: dict[int, Record] = {}
        startup = list(_module_list(modules)) if _downloads_modules(element) else []
        # Drives without CoE, such as those with SoE, have other things at CiA 402's indices.
        for part in parts if coe is not None else ():
            entries.update(self._entries(part, element))
            records.update((record.index, record) for record in _records(part, entries))
            startup += _commands(part)
        activations = [
            number(mode.findtext("assignactivate")) or 0 for mode in element.findall("dc/opmode")
        ]
        clocked = [word & _SYNC0 == _SYNC0 for word in activations]
        timeout = number(element.findtext("info/statemachine/timeout/safeopoptimeout")) or 0
        free = is_set(coe, "pdoconfig")
        return Device(
            name_of(element) or text_of(element, "type") or self._path.stem,
            "ethercat",
            self._vendor,
            number(attributes.get("productcode")) or 0,
            number(attributes.get("revisionno")) or 0,
            entries,
            tuple(each if free else replace(each, capacity=0) for each in records.values()),
            assignable=is_set(coe, "pdoassign"),
            offers_clock=any(clocked),
            needs_clock=any(clocked) and all(clocked),
            startup=tuple(startup),
            op_timeout=timeout / 1000,
        )

    def _slotted(self, device: Element) -> Iterator[_Part]:
        for slots in device.findall("slots"):
            for place, slot in enumerate(slots.findall("slot")[:_MOST_SLOTS]):
                choices = sorted(
                    slot.findall("moduleident"), key=lambda e: not is_set(e, "default")
                )
                ident = number(choices[0].text) if choices else self._of_class(slot)
                if ident is None or ident not in self._modules:
                    self.lacks_modules = True
                    continue
                objects, pdos = (
                    place * (number(slot.get(key) or slots.get(key)) or 0)
                    for key in ("slotindexincrement", "slotpdoincrement")
                )
                yield _Part(self._modules[ident], ident, objects, pdos)

    def _of_class(self, slot: Element) -> int | None:
        wanted = text_of(slot, "moduleclass/class")
        self._spend(len(self._modules))
        for ident, module in self._modules.items():
            if any(kind.get("moduleclass") == wanted for kind in module.findall("type")):
                return ident
        return None

    def _entries(self, part: _Part, device: Element) -> Iterator[tuple[Key, Entry]]:
        self._spend(sum(1 for _ in part.element.iter()) // 10)
        dictionary = Dictionary(part.element, device)
        for item in dictionary.objects:
            index = part.index(item.find("index"))
            for subindex, entry in dictionary.entries(item) if index else ():
                self._spend(1)
                yield (index or 0, subindex), entry

    def _spend(self, entries: int) -> None:
        self._allowance -= entries
        if self._allowance < 0:
            raise BadInput(
                f"{self._path}: it has more than the limit of {MOST_ENTRIES} entries. "
                "Delete the <Device> elements that you do not need."
            )


def _records(part: _Part, entries: dict[Key, Entry]) -> Iterator[Record]:
    """Objects that PDOs hold are added to `entries`, as many files have no dictionary."""
    for tag, indices in (("rxpdo", OUTPUT_RECORDS), ("txpdo", INPUT_RECORDS)):
        for pdo in part.element.findall(tag):
            index = part.index(pdo.find("index"))
            if index is None or index not in indices:
                continue
            content = []
            for each in pdo.findall("entry"):
                key = part.index(each.find("index")) or 0, number(each.findtext("subindex")) or 0
                bits = number(each.findtext("bitlen")) or 0
                content.append(Mapped(key[0], key[1] & 0xFF, bits & 0xFF))
                if key[0]:
                    type = type_named(text_of(each, "datatype"), bits)
                    implied = Entry(name_of(each), type, writable=tag == "rxpdo")
                    entries[key] = replace(entries.get(key, implied), mappable=True)
            places = sum((index, subindex) in entries for subindex in range(1, 0x41))
            # A dictionary may list only the places in use, so the drive is left to refuse more.
            capacity = max(places, len(content), _USUAL_CAPACITY)
            yield Record(
                index,
                tuple(content),
                0 if is_set(pdo, "fixed") else capacity,
                assigned="sm" in pdo.attrib,
                mandatory=is_set(pdo, "mandatory"),
                excludes=frozenset(filter(None, map(part.index, pdo.findall("exclude")))),
            )


def _commands(part: _Part) -> Iterator[StartupCommand]:
    for command in part.element.findall("mailbox/coe/initcmd"):
        index, data = part.index(command.find("index")), esi_xml.data(command.findtext("data"))
        transitions = {(each.text or "").strip().upper() for each in command.findall("transition")}
        if index and data and transitions & _ON_THE_WAY_UP:
            subindex = (number(command.findtext("subindex")) or 0) & 0xFF
            yield StartupCommand(index, subindex, data, is_set(command, "completeaccess"))


def _downloads_modules(device: Element) -> bool:
    return is_set(device.find("slots"), "downloadmoduleidentlist")


def _module_list(modules: list[_Part]) -> Iterator[StartupCommand]:
    """Tells the device which module is in each slot (ETG.5001)."""
    yield StartupCommand(_CONFIGURED_MODULES, 0, b"\0")
    for place, module in enumerate(modules[:_MOST_SLOTS], 1):
        ident = module.ident & 0xFFFFFFFF
        yield StartupCommand(_CONFIGURED_MODULES, place, ident.to_bytes(4, "little"))
    yield StartupCommand(_CONFIGURED_MODULES, 0, bytes([min(len(modules), _MOST_SLOTS)]))
