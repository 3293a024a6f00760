"""The start-up that `up` and `demo` share: their flags, and the stack that those describe."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clonedrive import options
from clonedrive.commands.importing import ImportFlags
from clonedrive.commands.services import check_new_step_test
from clonedrive.launcher.settings import (
    ControllerOptions,
    ControllerSettings,
    GatewayOptions,
    GatewaySettings,
    ServerOptions,
    ServerSettings,
    fields_of,
)
from clonedrive.options import flag, port
from clonedrive.output import print_facts, warn
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.lifecycle import StopRequest, start_logging

if TYPE_CHECKING:
    from clonedrive.launcher.stack import Stack


def _inner_port(name: str, usual: int) -> object:
    return port(name, f"Port (default {usual}, or a free one if that is taken).")


@dataclass(frozen=True)
class StackFlags(ImportFlags, GatewayOptions, ControllerOptions, ServerOptions):
    model: options.Model = None
    models: options.Models = None
    speed: Annotated[
        float | None,
        flag(
            "--speed",
            "Target speed in mph (default 15; demo chooses by its track).",
            min=0,
            max=30,
            metavar="MPH",
        ),
    ] = None
    gateway_port: options.GatewayPort = network.GATEWAY_PORT
    grpc_port: Annotated[int | None, _inner_port("--grpc-port", network.INFERENCE_PORT)] = None
    host: options.Host = network.LOOPBACK
    token: options.Token = None
    token_file: options.TokenFile = None
    controller_port: Annotated[
        int | None, _inner_port("--controller-port", network.CONTROLLER_PORT)
    ] = None
    inference_metrics_port: Annotated[
        int | None, _inner_port("--inference-metrics-port", network.INFERENCE_METRICS_PORT)
    ] = None
    controller_metrics_port: Annotated[
        int | None, _inner_port("--controller-metrics-port", network.CONTROLLER_METRICS_PORT)
    ] = None


@contextmanager
def running_stack(
    flags: StackFlags, usual_speed_mph: float, stop: StopRequest, what_next: str
) -> Iterator["Stack"]:
    """Run the stack. The context is entered once it is ready, or a stop is asked for."""
    from clonedrive.launcher.discovery import announcing

    start_logging("up")
    with ExitStack() as held:
        stack = _stack_of(flags, usual_speed_mph, held)
        ports = stack.ports
        supervisor = stack.supervisor(stop)
        held.enter_context(announcing(ports.gateway, ports.inference, ports.controller))
        held.enter_context(supervisor.running())
        keeper = threading.Thread(target=supervisor.keep_alive, name="supervisor")
        keeper.start()
        held.callback(keeper.join)
        held.callback(stop.set)
        warn(ports.moves)
        if not stop.is_set:
            print("ready", flush=True)
            print_facts(stack.addresses())
            print(what_next)
        yield stack


def _stack_of(flags: StackFlags, usual_speed_mph: float, held: ExitStack) -> "Stack":
    """All that can be wrong with the flags is found here, before any service starts."""
    from clonedrive.launcher.stack import Ports, Stack, default_store
    from clonedrive_controller.plant import load_plant
    from clonedrive_core.plumbing.access import resolve_token

    if flags.safety_driver and flags.no_road_monitor:
        raise UserError("--safety-driver needs the road monitor, so leave out --no-road-monitor")
    ports = Ports.around(
        flags.host,
        flags.gateway_port,
        flags.grpc_port,
        flags.inference_metrics_port,
        flags.controller_port,
        flags.controller_metrics_port,
    )
    scratch = Path(held.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
    model = None
    if flags.model:
        from clonedrive.api.models import as_onnx_file

        model = held.enter_context(as_onnx_file(flags.model, flags.given()))
    load_plant(flags.plant)
    if flags.step_test:
        check_new_step_test(flags.step_test)
    token = resolve_token(flags.token, flags.token_file, create=True)
    server = ServerSettings(
        model=model,
        override_rollback=True,  # A person has just named it. A restart names none.
        models=flags.models or held.enter_context(default_store(ports.inference)),
        grpc_port=ports.inference,
        metrics_port=ports.inference_metrics,
        token=token,
        **fields_of(ServerOptions, flags),
    )
    controller = ControllerSettings(
        speed=usual_speed_mph if flags.speed is None else flags.speed,
        speed_file=scratch / "speed.json",
        controller_port=ports.controller,
        metrics_port=ports.controller_metrics,
        token=token,
        **fields_of(ControllerOptions, flags),
    )
    gateway = GatewaySettings(
        host=flags.host,
        switch_file=scratch / "switches.json",
        gateway_port=ports.gateway,
        server=f"{network.LOOPBACK}:{ports.inference}",
        controller_address=f"{network.LOOPBACK}:{ports.controller}",
        token=token,
        **fields_of(GatewayOptions, flags),
    )
    return Stack(ports, server, controller, gateway)
