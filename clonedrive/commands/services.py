"""`serve`, `controller` and `gateway`: one service each, as Compose runs them. And `health`."""

from typing import Annotated

import typer

from clonedrive.bundled import BUNDLED_MODEL
from clonedrive.options import with_flags
from clonedrive_controller.settings import ControllerSettings
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.flags import TlsCa
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.logs import start_logging
from clonedrive_gateway.settings import GatewaySettings
from clonedrive_server.settings import ServerSettings


@with_flags(ServerSettings)
def serve(flags: ServerSettings) -> None:
    """Run the inference server: JPEG in, steering out."""
    stop = StopRequest()
    from clonedrive_server import server

    start_logging("inference", flags)
    server.serve(flags, BUNDLED_MODEL, stop)


@with_flags(ControllerSettings)
def controller(flags: ControllerSettings) -> None:
    """Run the speed controller: speed in, throttle out."""
    stop = StopRequest()
    from clonedrive_controller import service

    start_logging("controller", flags)
    service.serve(flags, stop)


@with_flags(GatewaySettings)
def gateway(flags: GatewaySettings) -> None:
    """Run the gateway that the simulator connects to, with the live page."""
    stop = StopRequest()
    from clonedrive_gateway import server

    start_logging("gateway", flags)
    server.serve(flags, stop)


def health(
    address: Annotated[
        str, typer.Argument(help="A gRPC service, or the gateway or its URL.", metavar="HOST:PORT")
    ],
    tls_ca: TlsCa = None,
) -> None:
    """Succeed only if the service there is serving."""
    host_and_port, _, route = address.removeprefix("http://").partition("/")
    is_healthy = False
    if not address.startswith("http://"):
        from clonedrive_core.model_file.transfer import STEERING_SERVICE
        from clonedrive_core.plumbing.rpc.client import is_serving, open_channel

        with open_channel(address, tls_ca) as channel:
            is_healthy = is_serving(channel, 2, service=STEERING_SERVICE)
    if not is_healthy and "," not in address:  # A gateway speaks HTTP.
        route = route or "readyz"
        is_healthy = network.answers_ok(*network.split_address(host_and_port), f"/{route}")
    if not is_healthy:
        raise UserError(f"{address} is not serving")
    print("serving")
