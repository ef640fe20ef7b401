import pytest
from support.device_bench import Bench

from servobus.errors import BadInput
from servobus.sim.bus import Fault
from servobus.sim.dictionary import Abort


def variable(name, data_type, access="rw", value="", more=""):
    return (
        f"[{name}]\nParameterName=Größe\nDataType={data_type}\nAccessType={access}\n"
        f"DefaultValue={value}\nPDOMapping=1\n{more}\n"
    )


EDS = "[MandatoryObjects]\n1=0x6040\n[DeviceInfo]\nVendorNumber=0x42\n" + "".join(
    [
        variable("6040", 6),
        variable("6041", 6, "RO"),
        variable("6060", 2, "rww"),
        variable("6061", 2, "ro"),
        variable("6064", 4, "ro"),
        variable("607a", 4),
        variable("6081", 7),
        variable("6083", 7, value=100_000, more="HighLimit=200000"),
        variable("60FF", 4),
    ]
)


def entry(index, bits, data_type, on_slot=0):
    return (
        f'<Entry><Index DependOnSlot="{on_slot}">#x{index:X}</Index><SubIndex>0</SubIndex>'
        f"<BitLen>{bits}</BitLen><DataType>{data_type}</DataType></Entry>"
    )


def pdos(on_slot=0):
    index = f'<Index DependOnSlot="{on_slot}">'
    word, target = entry(0x6040, 16, "UINT", on_slot), entry(0x607A, 32, "DINT", on_slot)
    return (
        f'<RxPdo Fixed="true" Sm="2">{index}#x1600</Index>{target}{entry(0, 16, "")}{word}</RxPdo>'
        f'<RxPdo Fixed="0">{index}5633</Index><Exclude>#x1600</Exclude>{word}</RxPdo>'
        f'<TxPdo Sm="3">{index}#x1a00</Index>{entry(0x6041, 16, "UINT", on_slot)}</TxPdo>'
    )


def device(body=None, product=1, revision=1, coe=""):
    return (
        f'<Device><Type ProductCode="{product}" RevisionNo="#x{revision}">Größe</Type>'
        f'{pdos() if body is None else body}<Mailbox><CoE PdoAssign="1" PdoConfig="true">{coe}'
        "</CoE></Mailbox></Device>"
    )


def esi(*devices, modules="", head=""):
    return (
        f'<?xml version="1.0" encoding="gb2312"?>{head}<EtherCATInfo><Vendor><Id>#x42</Id></Vendor>'
        f"<Descriptions><Devices>{''.join(devices)}</Devices><Modules>{modules}</Modules>"
        "</Descriptions></EtherCATInfo>"
    )


@pytest.fixture
def build(tmp_path):
    def build(text, encoding="utf-8", **keys):
        path = tmp_path / "drive"
        path.write_bytes(text.encode(encoding))
        keys.setdefault("bus", "ethercat" if text.startswith("<") else "canopen")
        return Bench(drive="generic", description=path, **keys)

    return build


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("text", [EDS, EDS.upper().replace("\n", "\r\n"), esi(device())], ids=len)
def test_any_code_page_and_letter_case(build, text, encoding):
    drive = build(text, encoding)
    assert (drive[0x1018, 1], drive.state) == (0x42, 0x40)


@pytest.mark.parametrize("value", ["$NODEID+0x180", "384 + $NodeID", "0X185", "0389", ""])
def test_spellings_of_a_cob_id(build, value):
    assert build(EDS + variable("1800sub1", "0x0007", value=value))[0x1800, 1] == 0x185


def test_compact_sub_objects(build):
    compact = variable("2000", 3, value=7, more="CompactSubObj=3") + "[2000Value]\n2=0xFFFD\n"
    drive = build(EDS + compact)
    assert [drive[0x2000, subindex] for subindex in range(4)] == [3, 7, -3, 7]


def test_pdos_that_are_only_counted(build):
    drive = build(EDS + "[DeviceInfo]\nCompactPDO=3\nNrOfRXPDO=2\n")
    assert (drive[0x1401, 1], drive[0x1401, 2], drive[0x1601, 0]) == (0x305, 255, 0)
    assert (0x1402, 1) not in drive.device.objects


def test_odd_objects_are_never_fatal(build):
    odd = variable("2000", 1, value="yes") + variable("2001", 0x99) + variable("6065", 9)
    assert build(EDS + odd + "[2002]\nnonsense\n").enable(1).mechanism.powered


@pytest.mark.parametrize("data_type", [0x08, 0x11])
def test_a_limit_that_is_a_real_without_a_default_is_left_alone(build, data_type):
    drive = build(EDS + variable("6065", data_type) + variable("605A", data_type)).enable(1)
    assert (drive.mechanism.powered, drive[0x6065], drive[0x605A]) == (True, 0.0, 0.0)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("hello", {}, "neither XML nor an EDS"),
        ("[MandatoryObjects]\n1=0x6040\n" + variable("1000", 7), {}, "ends before"),
        (variable("1000", 7), {}, "no CiA 402 drive"),
        (esi(device())[:-30], {}, "cut short"),
        ("<robot/>", {}, "no EtherCAT device"),
        (EDS, {"bus": "ethercat"}, "for canopen"),
        (EDS, {"axes": (1,)}, "no axis 1"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_useless_file_names_the_cause(build, text, keys, cause):
    with pytest.raises(BadInput, match=cause):
        build(text, **keys)


@pytest.mark.parametrize(
    ("more", "key", "value", "code"),
    [
        ("", 0x6083, 200_001, 0x06090031),
        ("", 0x6064, 0, 0x06010002),
        ("", 0x6071, 0, 0x06020000),
        ("", 0x6060, 8, 0x06090030),
        (variable("6502", 7, "ro", 1), 0x6060, 3, 0x06090030),
        (variable("1800sub1", 7, value="$NODEID+0x40000180"), (0x1800, 1), 0x185, 0x06090030),
    ],
    ids=lambda value: str(value)[:9],
)
def test_the_files_restrictions_hold(build, more, key, value, code):
    drive = build(EDS + more)
    with pytest.raises(Abort) as refusal:
        drive[key] = value
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("more", "given", "unit"),
    [
        ("", None, 1),
        ("", "rpm", 4096 / 60),
        (variable("60A9", 7, value="0xFFB44700"), None, 409.6 / 60),
        (variable("60A9", 7, value="0x00B44700"), 2.5, 2.5),
        (variable("608C", 5, value="0xA4"), None, 4096 / 60),
    ],
    ids=lambda value: str(value)[:6],
)
def test_velocity_units(build, more, given, unit):
    drive = build(EDS + more, velocity_unit=given).enable(3)
    drive[0x60FF] = 100
    drive.run(0.2)
    assert drive.mechanism.speed == pytest.approx(100 * unit)


def test_velocity_mode_waits_for_its_ramp_bits(build):
    drive = build(EDS + variable("6042", 3)).enable(2)
    drive[0x6042] = 60
    drive.run(0.1)
    assert drive.mechanism.speed == 0
    drive[0x6040] = 0x7F
    drive.run(0.1)
    assert drive.mechanism.speed == pytest.approx(4096)


def test_profile_torque_follows_its_slope(build):
    more = variable("6071", 3) + variable("6077", 3, "ro") + variable("6087", 7, value=1000)
    drive = build(EDS + more).enable(4)
    drive[0x6071] = 500
    drive.run(0.1)
    assert drive[0x6077] == 100


def test_interpolated_position_waits_for_bit_4(build):
    drive = build(EDS + variable("60C1sub1", 4)).enable(7)
    for word, end in ((0x0F, 0), (0x1F, 50)):
        drive.write({(0x60C1, 1): 50, 0x6040: word})
        drive.run(0.2)
        assert drive[0x6064] == end


@pytest.mark.parametrize(("milliseconds", "violations"), [(1, 1), (4, 0)])
def test_the_interpolation_period_must_cover_the_cycle(build, milliseconds, violations):
    more = variable("60C2sub1", 5, value=milliseconds) + variable("60C2sub2", 2, value="0xFD")
    assert len(build(EDS + more).enable(8).violations) == violations


def test_the_live_drive_can_contradict_its_file(build):
    readings = {"supported_modes": 0x84, "hidden_modes": 0x80, "missing_object": 0x6081}
    drive = build(EDS + variable("6502", 7, "ro", 1), readings=readings)
    assert (drive[0x6502], drive.enable(8)[0x6061]) == (0x04, 8)
    assert (0x6081, 0) not in drive.device.objects


@pytest.mark.parametrize("cause", ["fault", "heartbeat", "jam"])
def test_failures_end_in_fault_with_their_code(build, cause):
    drive = build(EDS + variable("603F", 6, "ro") + variable("6065", 7)).enable(1)
    if cause == "heartbeat":
        drive.device.connection_lost(cause)
    else:
        drive.device.inject(0, Fault.FAULT if cause == "fault" else Fault.BLOCK, True)
        drive.write({0x6081: 500_000, 0x607A: 500_000, 0x6040: 0x1F})
    drive.until(lambda: drive.state == 0x08)
    assert drive[0x603F] == {"fault": 0x4310, "heartbeat": 0x8130, "jam": 0x8611}[cause]
    drive[0x6040] = 0x80
    assert drive.state == (0x08 if cause == "fault" else 0x40)


def test_an_esi_without_a_dictionary_has_its_pdos_objects(build):
    drive = build(esi(device())).enable(8)
    assert [drive[0x1600, sub] for sub in range(4)] == [3, 0x607A0020, 0x10, 0x60400010]
    assert drive[0x6502] == 0x80
    with pytest.raises(Abort):
        drive[0x1600, 0] = 0
    drive[0x1601, 0] = 0
    with pytest.raises(Abort, match="06040043"):
        drive.write({(0x1C12, 2): 0x1601, (0x1C12, 0): 2})


@pytest.mark.parametrize(("choice", "identity"), [(0, (1, 3)), (2, (1, 2)), (4, (2, 9))])
def test_several_devices_in_one_file(build, choice, identity):
    text = esi(device("", 7), device(revision=2), device(revision=3), device(None, 2, 9))
    drive = build(text, readings={"device": choice})
    assert (drive[0x1018, 2], drive[0x1018, 3]) == identity


def test_slots_and_modules_make_axes(build):
    slot = '<Slot><ModuleIdent Default="1">#x10</ModuleIdent></Slot>'
    slots = f'<Slots SlotPdoIncrement="16" SlotIndexIncrement="#x800">{slot * 2}</Slots>'
    module = f'<Module><Type ModuleIdent="16">axis</Type>{pdos(on_slot=1)}</Module>'
    drive = build(esi(device(slots), modules=module), axes=(1,))
    assert (drive[0x1C12, 2], drive[0x1610, 3], drive[0xF050, 2]) == (0x1610, 0x68400010, 16)
    drive[0x6840], drive[0x6840] = 6, 15
    assert [drive.device.truth(axis).powered for axis in (0, 1)] == [False, True]


def test_start_up_commands_are_required(build):
    command = "<InitCmd><Transition>PS</Transition><Index>#x2100</Index><Data>01</Data></InitCmd>"
    drive = build(esi(device(coe=command)))
    drive[0x6040], drive[0x6040] = 6, 15
    assert drive.state == 0x23
    assert "0x2100" in drive.violations[0]
    drive[0x2100] = 1
    assert drive.enable(8).mechanism.powered


@pytest.mark.parametrize(("words", "required"), [(["#x300"], True), (["#x300", "0"], False)])
def test_dc_is_required_where_nothing_else_is_offered(build, words, required):
    modes = "".join(f"<OpMode><AssignActivate>{word}</AssignActivate></OpMode>" for word in words)
    traits = build(esi(device(f"{pdos()}<Dc>{modes}</Dc>"))).device.ethercat
    assert (traits.dc, traits.dc_required, traits.complete_access) == (True, required, False)


def test_entities_are_not_expanded(build):
    head = '<!DOCTYPE EtherCATInfo [<!ENTITY name "expanded">]>'
    drive = build(esi(device().replace("Größe", "a&name;b"), head=head))
    assert drive.device.objects[0x1008, 0].value == b"ab"


@pytest.mark.parametrize(
    ("reading", "key", "value"),
    [("read_only_mapping", (0x1A00, 0), 0), ("needs_no_rtr_bit", (0x1800, 1), 0x80000185)],
)
def test_a_drive_that_is_stricter_about_pdos_than_its_file(build, reading, key, value):
    text = EDS + variable("1800sub1", 7) + variable("1A00sub0", 5)
    build(text)[key] = value
    with pytest.raises(Abort):
        build(text, readings={reading: True})[key] = value


@pytest.mark.parametrize(("derives", "lag"), [(True, 0), (False, 250)])
def test_csp_lags_only_without_its_own_feed_forward(build, derives, lag):
    text = EDS + variable("6502", 7, "ro", 0x80)
    drive = build(text, readings={"derives_feed_forward": derives}).enable(8)
    for target in range(100, 5001, 100):
        drive[0x607A] = target
        drive.run(0.004)
    assert 5000 - drive[0x6064] == pytest.approx(lag, abs=1)
