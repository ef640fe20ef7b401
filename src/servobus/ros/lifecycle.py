"""A lifecycle node whose transitions are tasks, so that a stop is served while one is under way."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.lifecycle import LifecycleNode
from std_srvs.srv import Trigger

from servobus.core.tasks import Task
from servobus.errors import Refused, ServobusError
from servobus.ros.hidden import LAST_ERROR
from servobus.ros.loop import Loop
from servobus.ros.process import named
from servobus.ros.reporting import Log, reason_of
from servobus.ros.services import answer_later, serve

_RESTING = ("unconfigured", "inactive", "active")


class PatientLifecycleNode(LifecycleNode):
    """rclpy's own transitions block, and one that is not available ends the process."""

    def __init__(self, loop: Loop, name: str, work: Mapping[str, Callable[[], Task[None]]]) -> None:
        """`work` has a task for each transition's label."""
        super().__init__(**named(name))
        self.last_error = ""
        self.on_change: Callable[[], None] = lambda: None
        self._work = work
        self._log = Log(self)
        answer_later(loop, self._service_change_state, self._change_state)
        serve(loop, self, Trigger, LAST_ERROR.format(bus=name), self._tell_last_error)

    def destroy_node(self) -> None:
        """rclpy leaves the state machine, which keeps DDS running into the process's own end."""
        super().destroy_node()
        self._state_machine.destroy_when_not_in_use()

    @property
    def state(self) -> str:
        return str(self._state_machine.current_state[1])

    @property
    def in_transition(self) -> bool:
        return self.state not in (*_RESTING, "finalized")

    def transit(self, wanted: str | int) -> Task[None]:
        """By label or by number. After a failure the state is as before, except for `shutdown`."""
        try:
            number, label = self._find(wanted)
            self._state_machine.trigger_transition_by_id(number, True)
            verdict = "transition_failure"
            try:
                yield from self._work[label]()
                verdict = "transition_success"
            except Exception as error:
                raise ServobusError(reason_of(error)) from error
            finally:
                self._state_machine.trigger_transition_by_label(verdict, True)
                self.on_change()
        except ServobusError as error:
            self.last_error = str(error)
            self._log(logging.ERROR, f"a transition failed: {error}")
            raise
        self.last_error = ""
        self.get_logger().info(self.state)

    def _find(self, wanted: str | int) -> tuple[int, str]:
        offered = self._state_machine.available_transitions if self.state in _RESTING else ()
        for number, label, *_ in offered:
            if wanted in (number, label):
                return number, label
        labels = ", ".join(label for _, label, *_ in offered)
        raise Refused(
            f"{self.get_name()} is {self.state}, and so takes "
            + (f"only these transitions: {labels}" if labels else "no transition")
        )

    def _change_state(self, request: Any, _: Any) -> Task[None]:
        return self.transit(request.transition.label or request.transition.id)

    def _tell_last_error(self, _: Any, response: Any) -> None:
        response.message = self.last_error
