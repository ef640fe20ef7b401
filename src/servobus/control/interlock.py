"""Halts the whole machine when a process that serves one of its buses ends or falls silent."""

from collections.abc import Mapping
from functools import partial

from servobus.control.bus import BusProxy
from servobus.cycle import messages as m
from servobus.machine.model import Machine


class Interlock:
    """A controller with a joint on the failed bus stops itself, and names that joint."""

    def __init__(self, machine: Machine, buses: Mapping[str, BusProxy]) -> None:
        self._machine = machine
        self._buses = buses
        self._started: set[str] = set()
        """A node that has yet to start is silent too."""
        for name, bus in buses.items():
            bus.listeners.append(partial(self._hear, name))

    def _hear(self, name: str, event: m.Event) -> None:
        if isinstance(event, m.BusReport) and event.configured and not event.lost:
            self._started.add(name)
        elif isinstance(event, m.Departure) and name in self._started:
            self._started.remove(name)
            self._halt_all_beside(name, m.Outcome(m.Ending.FAULT, event.reason))

    def _halt_all_beside(self, failed: str, outcome: m.Outcome) -> None:
        for controller in self._machine.controllers:
            if failed not in (buses := self._machine.buses_of(controller)):
                for name in buses:
                    self._buses[name].ask(m.Interrupt(controller, outcome, halt=True))
