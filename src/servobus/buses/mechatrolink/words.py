"""The control and status words of the standard servo profile, with the manual's names.

Section numbers in this package are those of HIWIN's MECHATROLINK-III manual, MD24UJ01 V1.8.
"""

from enum import IntEnum
from typing import Self


class Bits:
    """A field of a `Word`."""

    def __init__(self, shift: int, width: int = 1) -> None:
        self.shift = shift
        self.largest = (1 << width) - 1

    def __get__(self, word: int, owner: type) -> int:
        return word >> self.shift & self.largest


class Word(int):
    """An integer whose bit fields have names."""

    @classmethod
    def of(cls, **fields: int) -> Self:
        return cls().replace(**fields)

    def replace(self, **fields: int) -> Self:
        word = int(self)
        for name, value in fields.items():
            bits: Bits = vars(type(self))[name]
            if not 0 <= value <= bits.largest:
                raise ValueError(f"{value} does not fit {type(self).__name__}.{name}")
            word = word & ~(bits.largest << bits.shift) | value << bits.shift
        return type(self)(word)


class Wdt(Word):
    """§2.8.2. The link fills it in. In a response the fields are called RMN and RSN."""

    MN = Bits(0, 4)
    SN = Bits(4, 4)


class CmdCtrl(Word):
    """§2.8.3."""

    ALM_CLR = Bits(3)
    CMD_ID = Bits(6, 2)


class CmdStat(Word):
    """§2.8.4."""

    D_ALM = Bits(0)
    D_WAR = Bits(1)
    CMDRDY = Bits(2)
    ALM_CLR_CMP = Bits(3)
    RCMD_ID = Bits(6, 2)
    CMD_ALM = Bits(8, 4)
    COMM_ALM = Bits(12, 4)

    @property
    def alarmed(self) -> bool:
        """Either kind of alarm takes the servo off, and may come without the other."""
        return bool(self.D_ALM) or self.COMM_ALM >= FIRST_ALARM


class SubCtrl(Word):
    """§2.9.2."""

    SEL_MON4 = Bits(12, 4)
    SEL_MON5 = Bits(16, 4)
    SEL_MON6 = Bits(20, 4)


class SubStat(Word):
    """§2.9.3."""

    SUBCMDRDY = Bits(2)
    SUBCMD_ALM = Bits(8, 4)
    SEL_MON4 = Bits(12, 4)
    SEL_MON5 = Bits(16, 4)
    SEL_MON6 = Bits(20, 4)


class SvcmdCtrl(Word):
    """§2.11.1. SEL_MON1-3 follow its bit map; the table below that map misplaces them."""

    CMD_PAUSE = Bits(0)
    CMD_CANCEL = Bits(1)
    STOP_MODE = Bits(2, 2)
    LT_REQ1 = Bits(8)
    LT_REQ2 = Bits(9)
    LT_SEL1 = Bits(10, 2)
    LT_SEL2 = Bits(12, 2)
    SEL_MON1 = Bits(16, 4)
    SEL_MON2 = Bits(20, 4)
    SEL_MON3 = Bits(24, 4)


class SvcmdStat(Word):
    """§2.11.2."""

    CMD_PAUSE_CMP = Bits(0)
    CMD_CANCEL_CMP = Bits(1)
    L_CMP1 = Bits(8)
    L_CMP2 = Bits(9)
    POS_RDY = Bits(10)
    PON = Bits(11)
    M_RDY = Bits(12)
    SV_ON = Bits(13)
    SEL_MON1 = Bits(16, 4)
    SEL_MON2 = Bits(20, 4)
    SEL_MON3 = Bits(24, 4)


class IoCommand(Word):
    """SVCMD_IO in a command, §2.12.1."""

    P_CL = Bits(6)
    N_CL = Bits(7)
    OUTPUTS = Bits(20, 4)  # O1 to O4


class IoStatus(Word):
    """SVCMD_IO in a response, §2.12.2."""

    DEC = Bits(1)
    P_OT = Bits(2)
    N_OT = Bits(3)
    EXT1 = Bits(4)
    ESTP = Bits(7)
    BRK_ON = Bits(9)
    P_SOT = Bits(10)
    N_SOT = Bits(11)
    DEN = Bits(12)
    NEAR = Bits(13)
    PSET = Bits(14)
    ZPOINT = Bits(15)
    T_LIM = Bits(16)
    V_LIM = Bits(17)
    V_CMP = Bits(18)
    ZSPD = Bits(19)
    INPUTS = Bits(24, 8)  # I1 to I8


class ComMod(Word):
    """COM_MOD of CONNECT, §3.1.7."""

    SYNCMODE = Bits(1)
    DTMODE = Bits(2, 2)
    SUBCMD = Bits(7)


class MemoryMode(Word):
    """MODE/DATA_TYPE of MEM_RD and MEM_WR, §3.1.9."""

    DATA_TYPE = Bits(0, 4)  # 1 byte, 2 short, 3 long
    MODE = Bits(4, 4)  # 1 volatile, 2 non-volatile


class ZretMode(Word):
    """MODE of ZRET, §3.2.12."""

    TYPE = Bits(0, 4)  # 0 straight to the latch signal, 1 across the DEC switch first
    HOME_DIR = Bits(7)  # 1 is negative


FIRST_ALARM = 8
"""CMD_ALM, SUBCMD_ALM and COMM_ALM are warnings below this value."""


class CommandAlarm(IntEnum):
    """CMD_ALM and SUBCMD_ALM. The next good command clears them."""

    CLAMPED = 0x1
    UNSUPPORTED = 0x8
    INVALID_DATA = 0x9
    CONDITION = 0xA
    COMBINATION = 0xB
    PHASE = 0xC


class CommunicationAlarm(IntEnum):
    """COMM_ALM. It stays until an alarm clear."""

    FCS_WARNING = 0x1
    NO_COMMAND_WARNING = 0x2
    NO_SYNC_FRAME_WARNING = 0x3
    FCS = 0x8
    NO_COMMAND = 0x9
    NO_SYNC_FRAME = 0xA
    SYNC_INTERVAL = 0xB
    WDT = 0xC


class LatchSignal(IntEnum):
    """LT_SEL1 and LT_SEL2."""

    Z_PHASE = 0
    EXT1 = 1


class Monitor(IntEnum):
    """SEL_MON1 to SEL_MON6, §5.3."""

    APOS = 0x0
    CPOS = 0x1
    PERR = 0x2
    LPOS1 = 0x3
    LPOS2 = 0x4
    FSPD = 0x5
    CSPD = 0x6
    TRQ = 0x7
    ALARM = 0x8
    MPOS = 0x9
    CMN1 = 0xC
    CMN2 = 0xD


_COMMAND_ALARMS: dict[int, str] = {
    CommandAlarm.CLAMPED: "a value was out of range and has been clamped",
    CommandAlarm.UNSUPPORTED: "the command is not supported",
    CommandAlarm.INVALID_DATA: "a number, size or value is invalid",
    CommandAlarm.CONDITION: "the drive's state does not allow it",
    CommandAlarm.COMBINATION: "the command and the sub-command do not go together",
    CommandAlarm.PHASE: "the communication phase does not allow it",
}
_COMMUNICATION_ALARMS: dict[int, str] = {
    CommunicationAlarm.FCS_WARNING: "a frame was corrupt",
    CommunicationAlarm.NO_COMMAND_WARNING: "a command did not arrive",
    CommunicationAlarm.NO_SYNC_FRAME_WARNING: "a synchronous frame did not arrive",
    CommunicationAlarm.FCS: "two frames in a row were corrupt",
    CommunicationAlarm.NO_COMMAND: "two commands in a row did not arrive",
    CommunicationAlarm.NO_SYNC_FRAME: "two synchronous frames in a row did not arrive",
    CommunicationAlarm.SYNC_INTERVAL: "a cycle came early or late",
    CommunicationAlarm.WDT: "the watchdog count was repeated or skipped",
}


def describe_command_alarm(value: int, field: str = "CMD_ALM") -> str:
    return f"{_COMMAND_ALARMS.get(value, 'the manual does not list the cause')} ({field} {value:X})"


def describe_communication_alarm(value: int) -> str:
    cause = _COMMUNICATION_ALARMS.get(value, "a communication error that the manual does not list")
    return f"{cause} (COMM_ALM {value:X})"
