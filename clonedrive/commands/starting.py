"""The start-up that `up` and `demo` share: their flags, and the stack that those describe."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from clonedrive import options
from clonedrive.import_flags import ImportFlags, refuse_typed
from clonedrive.output import print_facts, warn
from clonedrive_controller.settings import ControllerOptions, ControllerSettings
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.flags import (
    LogFlags,
    flag,
    port_flag,
)
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.logs import start_logging
from clonedrive_gateway.settings import GatewayOptions, GatewaySettings
from clonedrive_server.settings import ServerOptions, ServerSettings

if TYPE_CHECKING:
    from clonedrive.launcher.stack import Stack


def _inner_port(name: str, usual: int) -> object:
    return port_flag(name, f"Port (default {usual}, or a free one if that is taken).")


@dataclass(frozen=True, kw_only=True)
class StackFlags(GatewayOptions, ControllerOptions, ServerOptions):
    model: options.Model = None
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
    grpc_port: Annotated[int | None, _inner_port("--grpc-port", network.INFERENCE_PORT)] = None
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
    flags: StackFlags,
    import_flags: ImportFlags,
    usual_speed_mph: float,
    stop: StopRequest,
    what_next: str,
) -> Iterator["Stack"]:
    """Run the stack. The context is entered once it is ready, or a stop is asked for."""
    from clonedrive.launcher.discovery import announcing

    start_logging("up", flags)
    with ExitStack() as held:
        stack = _stack_of(flags, import_flags, usual_speed_mph, held)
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


def _stack_of(
    flags: StackFlags, import_flags: ImportFlags, usual_speed_mph: float, held: ExitStack
) -> "Stack":
    """All that can be wrong with the flags is found here, before any service starts."""
    from clonedrive.launcher.stack import Ports, Stack, default_store
    from clonedrive_controller.analysis.step_test import check_new_step_test
    from clonedrive_controller.plant import load_plant
    from clonedrive_core.plumbing.access import resolve_token

    if flags.safety_driver and flags.no_road_monitor:
        raise UserError("--safety-driver needs the road monitor, so leave out --no-road-monitor")
    ports = Ports.around(
        flags.host,
        flags.port,
        flags.grpc_port,
        flags.inference_metrics_port,
        flags.controller_port,
        flags.controller_metrics_port,
    )
    scratch = Path(held.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
    model = None
    if flags.model:
        from clonedrive.api.models import as_onnx_file

        model = held.enter_context(as_onnx_file(flags.model, import_flags))
    else:
        refuse_typed(import_flags, "and none is named")
    load_plant(flags.plant)
    if flags.step_test:
        check_new_step_test(flags.step_test)
    token = resolve_token(flags.token, flags.token_file, create=True)
    store = flags.models or held.enter_context(default_store(ports.inference))
    server = ServerSettings(
        model=model,
        override_rollback=True,  # A person has just named it. A restart names none.
        port=ports.inference,
        metrics_port=ports.inference_metrics,
        token=token,
        **_fields_of(LogFlags, flags),
        **_fields_of(ServerOptions, flags, models=store),
    )
    controller = ControllerSettings(
        speed_mph=usual_speed_mph if flags.speed is None else flags.speed,
        speed_file=scratch / "speed.json",
        port=ports.controller,
        metrics_port=ports.controller_metrics,
        token=token,
        **_fields_of(LogFlags, flags),
        **_fields_of(ControllerOptions, flags),
    )
    gateway = GatewaySettings(
        switch_file=scratch / "switches.json",
        server=f"{network.LOOPBACK}:{ports.inference}",
        controller=f"{network.LOOPBACK}:{ports.controller}",
        **_fields_of(GatewayOptions, flags),
    )
    return Stack(ports, server, controller, gateway)


def _fields_of(group: type, flags: StackFlags, **changes: object) -> dict[str, Any]:
    """Return the values of the fields that `flags` inherits from `group`."""
    return {field.name: getattr(flags, field.name) for field in fields(group)} | changes
