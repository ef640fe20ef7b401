"""Choose how a simulated CAN bus is reached."""

import errno
import ipaddress

from servobus.errors import BadInput
from servobus.machine.model import CanopenBus
from servobus.sim.canopen.bus import SimulatedCanopenBus
from servobus.sim.canopen.hub import Hub
from servobus.sim.transport import Endpoint, Transport

LOOPBACK = "127.0.0.1"


def open_transport(sim: SimulatedCanopenBus, bus: CanopenBus, private: bool) -> Transport:
    if private:
        hub = Hub(sim, LOOPBACK, 0, channel="can0")
        options = {"host": LOOPBACK, "port": hub.port, "tcp_tune": True}
        hub.endpoint = Endpoint({"interface": "socketcand", "channel": "can0", "options": options})
        return hub
    if bus.interface.lower() == "socketcan":
        from servobus.sim.canopen.vcan import Vcan

        return Vcan(sim)
    if bus.interface.lower() != "socketcand":
        raise BadInput(
            f"Bus {bus.name}: simulated drives cannot stand behind the interface {bus.interface}. "
            "Use `up --sim`, or socketcand on loopback, or socketcan on a vcan."
        )
    host, port = _loopback_address(bus)
    try:
        return Hub(sim, host, port, bus.channel)
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"failed ({error.strerror})"
        raise BadInput(
            f"Bus {bus.name}: port {port} on {host} {cause}. Stop the simulator that is running "
            "there, or choose another `options.port`."
        ) from None


def _loopback_address(bus: CanopenBus) -> tuple[str, int]:
    host, port = bus.options.get("host"), bus.options.get("port")
    host = LOOPBACK if host == "localhost" else str(host)
    try:
        local = ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        raise BadInput(
            f"Bus {bus.name}: simulators listen on loopback only, and `options.host` is {host}. "
            f"Set it to {LOOPBACK}, or use `up --sim`."
        )
    if type(port) is not int or not 0 < port < 65536:
        raise BadInput(f"Bus {bus.name}: `options.port` must be from 1 to 65535, not {port}.")
    return host, port
