"""Lets stops and signs of life overtake a flood.

The events executor serves all arrivals in one queue, which grows for as long as a client sends
faster than we read. So between other arrivals the loop takes these straight from DDS. Their own
events find nothing left, which the executor allows for.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from servobus.errors import Refused

_MOST_AT_ONCE = 100


class Overtaking:
    def __init__(self) -> None:
        self._takers: list[Callable[[], bool]] = []
        self._stops_ahead = 0

    def take_all(self) -> None:
        for take in self._takers:
            for _ in range(_MOST_AT_ONCE):
                if not take():
                    break

    def check_not_overtaken(self) -> None:
        """For whatever lifts a stop: it may have been sent before one that was served first."""
        if self._stops_ahead:
            raise Refused("a stop overtook this request, and overrules it")

    def add_stop(self, node: Any, service: Any) -> None:
        def turn_has_come() -> None:
            self._stops_ahead -= 1

        def take() -> bool:
            with service.handle:
                request, header = service.handle.service_take_request(service.srv_type.Request)
            if header is not None:
                self._stops_ahead += 1
                node.executor.create_task(turn_has_come)
                response = service.callback(request, service.srv_type.Response())
                service.send_response(response, header)
            return header is not None

        self._takers.append(take)

    def add_client(self, client: Any) -> None:
        def take() -> bool:
            with client.handle:
                header, response = client.handle.take_response(client.srv_type.Response)
            if header is not None:
                with suppress(KeyError):  # its caller has given up
                    client.get_pending_request(header.request_id.sequence_number).set_result(
                        response
                    )
            return header is not None

        self._takers.append(take)

    def add_subscription(self, subscription: Any) -> None:
        def take() -> bool:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is not None:
                subscription.callback(taken[0])
            return taken is not None

        self._takers.append(take)
