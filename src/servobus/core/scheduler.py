"""Runs tasks, a step of each in every cycle."""

import logging
from collections.abc import Callable
from typing import Any, Generic, TypeAlias, TypeVar

from servobus.core.tasks import Task
from servobus.errors import ServobusError

T = TypeVar("T")
Then: TypeAlias = Callable[[Any, ServobusError | None], None]


class Job(Generic[T]):
    """A task that has been started."""

    def __init__(self, task: Task[T], then: Then | None = None) -> None:
        self._task = task
        self._then = then
        self._result: Any = None
        self.done = False
        self.error: ServobusError | None = None

    def step(self) -> None:
        try:
            next(self._task)
        except StopIteration as end:
            self.done, self._result = True, end.value
        except ServobusError as error:
            self.done, self.error = True, error
        except Exception as error:
            # A bug in one task, perhaps a plug-in's, must not end the cycle that stops the rest.
            logging.getLogger(__name__).exception("a task crashed")
            self.done, self.error = True, ServobusError(f"internal error: {error!r}")
        if self.done and self._then:
            self._then(self._result, self.error)

    def cancel(self, error: ServobusError) -> None:
        """Close the task; whoever waits for it gets `error`."""
        if not self.done:
            self.done, self.error = True, error
            if not self._task.gi_running:  # type: ignore[attr-defined]
                self._task.close()

    def result(self) -> T:
        if self.error is not None:
            raise self.error
        result: T = self._result
        return result

    def wait(self) -> Task[T]:
        while not self.done:
            yield
        return self.result()


class Scheduler:
    def __init__(self) -> None:
        self.jobs: list[Job[Any]] = []

    def start(self, task: Task[T], then: Then | None = None) -> Job[T]:
        """The task's first step comes in this round if one is under way, else in the next.

        `then` gets its result and its error when it ends by itself.
        """
        job = Job(task, then)
        self.jobs.append(job)
        return job

    def step(self) -> None:
        ended = False
        for job in self.jobs:
            if not job.done:
                job.step()
            ended |= job.done
        if ended:
            self.jobs = [job for job in self.jobs if not job.done]
