"""A slave's firmware: the EtherCAT state machine, and the way of process data to its device."""

import struct
from collections.abc import Callable

from servobus.sim.access import Objects, number
from servobus.sim.dictionary import Abort, Device
from servobus.sim.ethercat import pdo
from servobus.sim.ethercat.clock import NEVER, Clock, Oscillator
from servobus.sim.ethercat.codes import ERROR_FLAG, AlCode, Register, State
from servobus.sim.ethercat.coe import SdoServer
from servobus.sim.ethercat.mailbox import Mailbox
from servobus.sim.ethercat.sii import SM_CONTROL, build_sii, process_data_categories
from servobus.sim.ethercat.traits import EthercatTraits

SYNC_MANAGER = struct.Struct("<HHBxB")  # address, size, control, activate
MODE_AND_DIRECTION, WATCHDOG_TRIGGER = 0x0F, 0x40
LONGEST_STEADY_GAP = 0.05
LARGEST_TIME_DIFFERENCE = 1_000_000  # ns
NEXT_STATE = {State.INIT: State.PRE_OP, State.PRE_OP: State.SAFE_OP, State.SAFE_OP: State.OP}


class Refusal(Exception):
    def __init__(self, code: AlCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Slave:
    """Carries a device. Without one it is a passive slave, like a coupler."""

    def __init__(
        self, device: Device | None, oscillator: Oscillator, violation: Callable[[str], None]
    ) -> None:
        self.device = device
        self.violation = violation
        self._oscillator = oscillator
        self.traits = EthercatTraits(coe=False)
        self.objects: Objects = {}
        if device:
            self.traits = device.ethercat
            self.objects = device.objects
            pdo.add_communication_objects(self.objects, self.traits)
            device.emergency = self._emergency
            device.violation = violation
        self._first_values = [
            (entry, entry.value)
            for (index, _), entry in self.objects.items()
            if pdo.assignment_of(index) or index in pdo.SYNC_TYPES
        ]
        self._first_pdos = process_data_categories(self.objects)
        self.now = 0.0
        self.skipped = 0
        """Outputs that were overwritten before SYNC0 took them, in OP."""
        self.repeated = 0
        """SYNC0 pulses that found no new outputs, in OP."""
        self.memory = bytearray(0x10000)
        self._boot()

    def _boot(self) -> None:
        self.state = State.INIT
        self.error = 0
        self.clock = Clock(self._oscillator, self.now)
        self.mailbox: Mailbox | None = None
        self.outputs = self.inputs = pdo.Image({}, pdo.OUTPUTS)
        self.takes_outputs = self.gives_inputs = False
        self.watchdog = NEVER
        self._last_outputs = self._steady_since = -NEVER
        self._op_deadline: float | None = None
        self._fresh = False

    def power_cycle(self) -> None:
        self._enter(State.INIT)
        self._boot()
        for entry, value in self._first_values:
            entry.value = value
        if self.device:
            self.device.restart()

    def sii(self) -> bytes:
        return build_sii(self.objects, self.traits, self._first_pdos)

    def _emergency(self, data: bytes) -> None:
        if self.mailbox:
            self.mailbox.emergency(data)

    # Time and process data

    def advance(self, now: float) -> None:
        if self.state is State.OP and self.outputs.size:
            expiry = self._last_outputs + self.watchdog
            if expiry < now:
                self._run(max(expiry, self.now))
                if self.device:
                    self.device.connection_lost("watchdog")
                self._enter(State.SAFE_OP, AlCode.SYNC_MANAGER_WATCHDOG)
        self._run(now)
        if self._op_deadline is not None:
            self._try_op(self._op_deadline)

    def _run(self, now: float) -> None:
        if self.clock.next_pulse <= now:
            first = self.clock.next_pulse
            count, last = self.clock.pass_pulses(now)
            self._sync0(first, 1)
            if count > 1:
                self._sync0(last, count - 1)
        self.now = now
        if self.device:
            self.device.advance(now)

    def _sync0(self, time: float, pulses: int) -> None:
        if self.device and time > self.now:
            self.now = time
            self.device.advance(time)
        if self.gives_inputs:
            self.inputs.sample(self.memory, self.traits.inputs_address)
        if self.state is State.OP and self.outputs.size:
            if self._fresh:
                self._apply_outputs()
            else:
                self.repeated += pulses
        self._fresh = False

    def refresh_inputs(self) -> None:
        if not self.clock.pulsing:
            self.inputs.sample(self.memory, self.traits.inputs_address)

    def outputs_written(self) -> None:
        if self.now - self._last_outputs > max(LONGEST_STEADY_GAP, 2e-9 * self.clock.cycle):
            self._steady_since = self.now
        self._last_outputs = self.now
        if self.state is not State.OP:
            self._fresh = True
            if self._op_deadline is not None:
                self._try_op(self._op_deadline)
        elif not self.clock.cycle:
            self._apply_outputs()
        else:
            self.skipped += self._fresh
            self._fresh = True

    def _apply_outputs(self) -> None:
        self.outputs.apply(self.memory, self.traits.outputs_address, self.violation)
        if self.device:
            self.device.outputs_applied()

    # The state machine (ETG.1000.6)

    def request(self, control: int) -> None:
        """The master wrote AL control."""
        wanted = control & 0x0F
        if self.error and not control & ERROR_FLAG and wanted != State.INIT:
            self.violation("a state was requested without acknowledging the last error")
            return
        deadline, state = self._op_deadline, self.state
        self._enter(state)
        try:
            if wanted not in tuple(State):
                raise Refusal(AlCode.UNKNOWN_STATE, "there is no such state")
            if wanted == State.BOOT and state is State.INIT:
                raise Refusal(AlCode.BOOTSTRAP_NOT_SUPPORTED, "there is no boot loader")
            if wanted == State.BOOT or wanted > NEXT_STATE.get(state, State.OP):
                raise Refusal(AlCode.INVALID_STATE_CHANGE, "states cannot be skipped")
            if wanted <= state:
                self._enter(State(wanted))
            elif wanted == State.OP:
                self._try_op(deadline or self.now + self.traits.op_timeout)
            elif wanted == State.SAFE_OP:
                self._prepare_process_data()
                self._check_synchronisation()
                self._enter(State.SAFE_OP)
            else:
                self._check_mailboxes()
                self._enter(State.PRE_OP)
        except Refusal as refusal:
            self._refuse(min(state, State.SAFE_OP), f"state {wanted} from {state.name}", refusal)

    def settings_changed(self) -> None:
        """The master wrote a sync manager, the watchdog or the SYNC0 unit."""
        divider, count = (
            struct.unpack_from("<H", self.memory, register)[0]
            for register in (Register.WATCHDOG_DIVIDER, Register.WATCHDOG_PROCESS_DATA)
        )
        triggered = self._sync_manager(2)[2] & WATCHDOG_TRIGGER
        self.watchdog = (divider + 2) * 40e-9 * count if count and triggered else NEVER
        fallback = State.INIT
        try:
            if self.state >= State.PRE_OP:
                self._check_mailboxes()
            fallback = State.PRE_OP
            if self.state >= State.SAFE_OP:
                self._check_process_data()
            fallback = State.SAFE_OP
            if self.state is State.OP and self.traits.dc_required and not self.clock.cycle:
                raise Refusal(AlCode.FATAL_SYNC_ERROR, "SYNC0 was stopped")
        except Refusal as refusal:
            self._refuse(fallback, f"a change of settings in {self.state.name}", refusal)

    def _refuse(self, state: State, what: str, refusal: Refusal) -> None:
        self.violation(f"{what} refused with AL status 0x{refusal.code:04X}: {refusal}")
        self._enter(state, refusal.code)

    def _enter(self, state: State, error: int = 0) -> None:
        before, self.state, self.error = self.state, state, error
        self._op_deadline = None
        self.gives_inputs = state >= State.SAFE_OP and self.inputs.size > 0
        # After an error the output sync manager stays shut, which lowers the working counter.
        self.takes_outputs = state >= State.SAFE_OP and self.outputs.size > 0 and not error
        if not self.takes_outputs:
            self._last_outputs = -NEVER
        if state is before:
            return
        if state is State.INIT:
            self.mailbox = None
        elif before is State.INIT and self.traits.coe:
            server = SdoServer(self.objects, self.traits, lambda: self.state, self.violation)
            self.mailbox = Mailbox(server, self.traits, self.violation)
        if self.gives_inputs:
            self.inputs.sample(self.memory, self.traits.inputs_address)
        if self.device and State.OP in (before, state):
            self.device.set_operational(state is State.OP)
            if state is State.OP and self.outputs.size and not self.clock.cycle:
                self._apply_outputs()

    def _try_op(self, deadline: float) -> None:
        """Like real firmware, hold the request until the master's frames are good enough."""
        self._op_deadline = deadline
        obstacle = self._obstacle_to_op()
        if obstacle is None:
            self._enter(State.OP)
        elif self.now >= deadline:
            self._refuse(State.SAFE_OP, "OP", obstacle)

    def _obstacle_to_op(self) -> Refusal | None:
        if not self.outputs.size:
            return None
        if self._last_outputs == -NEVER or self.now - self._last_outputs > self.watchdog:
            return Refusal(AlCode.NO_VALID_OUTPUTS, "no outputs arrive")
        if self._last_outputs - self._steady_since < self.traits.steady_before_op:
            return Refusal(AlCode.NO_SYNC_ERROR, "the frames were not steady for long enough")
        if (self.clock.cycle or self.traits.dc_required) and not self.clock.pulsing:
            return Refusal(AlCode.NO_SYNC_ERROR, "no SYNC0 pulse came")
        if self.clock.cycle and abs(self.clock.difference) > LARGEST_TIME_DIFFERENCE:
            return Refusal(AlCode.PLL_ERROR, "the clock is far from the reference clock")
        return None

    def _sync_manager(self, sm: int) -> tuple[int, int, int, int]:
        return SYNC_MANAGER.unpack_from(self.memory, Register.SM + 8 * sm)

    def _check_sync_manager(self, sm: int, address: int, size: int, code: AlCode) -> None:
        found_address, found_size, control, active = self._sync_manager(sm)
        if not active & 1:
            found_size = 0
        same_mode = not (control ^ SM_CONTROL[sm]) & MODE_AND_DIRECTION
        if found_size != size or (size and not (found_address == address and same_mode)):
            raise Refusal(
                code,
                f"SM{sm} needs {size} bytes at 0x{address:04X} with control "
                f"0x{SM_CONTROL[sm]:02X}, and has {found_size} at 0x{found_address:04X} "
                f"with 0x{control:02X}",
            )

    def _check_mailboxes(self) -> None:
        if self.traits.coe:
            for sm, area in enumerate((self.traits.mailbox_out, self.traits.mailbox_in)):
                self._check_sync_manager(sm, *area, AlCode.INVALID_MAILBOX_CONFIGURATION)

    def _check_process_data(self) -> None:
        outputs = (self.traits.outputs_address, self.outputs.size)
        self._check_sync_manager(2, *outputs, AlCode.INVALID_OUTPUT_CONFIGURATION)
        inputs = (self.traits.inputs_address, self.inputs.size)
        self._check_sync_manager(3, *inputs, AlCode.INVALID_INPUT_CONFIGURATION)

    def _prepare_process_data(self) -> None:
        self.outputs = self._image(pdo.OUTPUTS, AlCode.INVALID_OUTPUT_MAPPING)
        self.inputs = self._image(pdo.INPUTS, AlCode.INVALID_INPUT_MAPPING)
        self._check_process_data()

    def _image(self, assignment: int, code: AlCode) -> pdo.Image:
        try:
            return pdo.Image(self.objects, assignment)
        except Abort as abort:
            raise Refusal(code, f"0x{assignment:04X} lists a broken map ({abort})") from None

    def _check_synchronisation(self) -> None:
        cycle, traits = self.clock.cycle, self.traits
        if traits.dc_required and not cycle:
            raise Refusal(AlCode.INVALID_DC_SYNC_CONFIGURATION, "SYNC0 must start in PRE-OP")
        if 0 < cycle < round(traits.min_cycle * 1e9):
            raise Refusal(AlCode.DC_SYNC0_CYCLE_TIME, f"a SYNC0 cycle of {cycle} ns is too short")
        found = (*(number(self.objects, index, 1) for index in pdo.SYNC_TYPES), cycle > 0)
        if traits.sync_types is not None and found not in traits.sync_types:
            raise Refusal(AlCode.INCONSISTENT_SETTINGS, f"sync types and SYNC0 are {found}")
