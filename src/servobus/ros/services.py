"""Services that answer when a task is over, while everything else goes on being served."""

from collections.abc import Callable
from typing import Any

from servobus.core.tasks import Task
from servobus.errors import ServobusError
from servobus.ros.loop import Loop

Handler = Callable[[Any, Any], Task[object] | None]
"""Fills in the response to a request: at once, or as a task."""


def serve(loop: Loop, node: Any, kind: Any, name: str, handler: Handler) -> None:
    """`success` (or `ok`) is true unless the handler raises; `message` is then the error's."""
    answer_later(loop, node.create_service(kind, name, handler), handler)


def answer_later(loop: Loop, service: Any, handler: Handler) -> None:
    """Take over a service that exists.

    An executor passes what the callback returns to `send_response`, so the work begins there.
    A coroutine would start only behind all waiting events, and be polled after each one.
    """
    send = service.send_response

    def begin(exchange: tuple[Any, Any], header: object) -> None:
        request, response = exchange

        def work() -> Task[None]:
            yield from handler(request, response) or ()

        def answer(_: object, error: ServobusError | None) -> None:
            for verdict in ("success", "ok"):
                if hasattr(response, verdict):
                    setattr(response, verdict, error is None)
            if error and hasattr(response, "message"):
                response.message = str(error)
            send(response, header)

        loop.start(work(), answer)

    service.callback = lambda request, response: (request, response)
    service.send_response = begin
