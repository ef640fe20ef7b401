"""The master for each type of bus, imported only when it is used."""

from importlib import import_module

from servobus.core.master import Master


def master_class(bus_type: str) -> type[Master]:
    module = import_module(f"servobus.buses.{bus_type}.master")
    master: type[Master] = getattr(module, f"{bus_type.capitalize()}Master")
    return master
