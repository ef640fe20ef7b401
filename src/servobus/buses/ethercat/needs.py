"""What a drive profile may ask of its EtherCAT slave's bring-up."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class StartupCommand:
    """An SDO write that is made in PRE-OP, after the PDOs are assigned."""

    index: int
    subindex: int
    data: bytes
    complete_access: bool = False


@dataclass(frozen=True, slots=True)
class Needs:
    """Given to `EthercatPort.require` during `Drive.configure`."""

    sync0: bool = False
    """A SYNC0 pulse in every cycle, from the distributed clocks. Else the slave runs free."""
    startup: tuple[StartupCommand, ...] = ()
    safe_op_timeout: float = 10.0
    op_timeout: float = 10.0
    """Seconds that the slave may take to reach each state."""

    def __or__(self, other: "Needs") -> "Needs":
        """What two axes of one slave need together."""
        return Needs(
            self.sync0 or other.sync0,
            self.startup + tuple(each for each in other.startup if each not in self.startup),
            max(self.safe_op_timeout, other.safe_op_timeout),
            max(self.op_timeout, other.op_timeout),
        )
