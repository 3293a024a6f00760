"""`serve`, `controller` and `gateway`: one service each, as Compose runs them. And `health`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import BUNDLED_MODEL, options
from clonedrive.launcher.settings import ControllerSettings, GatewaySettings, ServerSettings
from clonedrive.options import taking
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output
from clonedrive_core.plumbing.lifecycle import StopRequest, start_logging


@taking(ServerSettings)
def serve(settings: ServerSettings) -> None:
    """Run the inference server: JPEG in, steering out."""
    stop = StopRequest()
    from clonedrive_core.model_file.contract import MAX_MODEL_BYTES
    from clonedrive_core.plumbing.access import Access, resolve_token
    from clonedrive_core.plumbing.files import read_bytes
    from clonedrive_core.plumbing.rpc.host import Listening
    from clonedrive_server import server
    from clonedrive_server.models.store import ModelStore

    start_logging("inference")
    listening = Listening(
        settings.host,
        settings.grpc_port,
        settings.metrics_port,
        settings.tls_cert,
        settings.tls_key,
    )
    listening.check()
    first_model = (
        (settings.model.stem, read_bytes(settings.model, MAX_MODEL_BYTES))
        if settings.model
        else None
    )
    access = Access(settings.host, resolve_token(settings.token, settings.token_file, create=True))
    capacity = server.Capacity(
        settings.device,
        settings.workers,
        settings.max_batch,
        settings.max_queue,
        settings.max_streams,
        settings.max_loaded,
    )
    safeguards = server.Safeguards(
        road_monitor=not settings.no_road_monitor,
        guards_all=settings.rollout == "guarded",
        trial_metres=settings.trial_metres,
        overrides_rollback=settings.override_rollback,
    )
    store = ModelStore(settings.models or Path("models"), BUNDLED_MODEL)
    server.serve(
        store,
        first_model,
        capacity=capacity,
        listening=listening,
        access=access,
        stop=stop,
        safeguards=safeguards,
    )


@taking(ControllerSettings)
def controller(settings: ControllerSettings) -> None:
    """Run the speed controller: speed in, throttle out."""
    stop = StopRequest()
    from clonedrive_controller import service
    from clonedrive_controller.live_tuning import TuningChoice
    from clonedrive_controller.plant import load_plant
    from clonedrive_core.plumbing.access import Access, resolve_token
    from clonedrive_core.plumbing.rpc.host import Listening

    start_logging("controller")
    listening = Listening(
        settings.host,
        settings.controller_port,
        settings.metrics_port,
        settings.tls_cert,
        settings.tls_key,
    )
    listening.check()
    if settings.step_test:
        check_new_step_test(settings.step_test)
    choice = TuningChoice(load_plant(settings.plant), settings.tuning, settings.kp, settings.ki)
    access = Access(settings.host, resolve_token(settings.token, settings.token_file, create=True))
    memory = settings.speed_file or Path(f".set-speed-{settings.controller_port}.json")
    control = service.SpeedControl(
        tuning=choice.tuning(),
        set_speed_mph=settings.speed,
        access=access,
        slows_for_curves=settings.slow_for_curves,
        step_test_log=settings.step_test,
        memory=memory,
        choice=choice,
    )
    service.serve(control, listening, stop)


@taking(GatewaySettings)
def gateway(settings: GatewaySettings) -> None:
    """Run the gateway that the simulator connects to, with the live page."""
    stop = StopRequest()
    from clonedrive_core.plumbing.access import Access, resolve_token, write_token
    from clonedrive_core.plumbing.rpc.client import open_channel
    from clonedrive_gateway.driving.back_ends import BackEnds
    from clonedrive_gateway.page.commands import ComposeCommands, PageCommands
    from clonedrive_gateway.server import serve

    start_logging("gateway")
    access = Access(settings.host, resolve_token(settings.token, settings.token_file, create=True))
    if settings.compose and settings.token and settings.token_file:
        write_token(settings.token_file, settings.token)  # So that `cat` shows the true one.
    channels = (
        open_channel(settings.server, settings.tls_ca),
        open_channel(settings.controller_address, settings.controller_tls_ca),
    )
    back_ends = BackEnds(*channels, settings.deadline_ms / 1000)
    serve(
        back_ends,
        access,
        port=settings.gateway_port,
        worker_name=settings.worker,
        record_into=settings.record,
        stop=stop,
        runs=settings.runs,
        safety_driver=settings.safety_driver,
        switch_file=settings.switch_file,
        compensates_lag=not settings.no_lag_compensation,
        commands=ComposeCommands()
        if settings.compose
        else PageCommands(settings.server, settings.tls_ca),
    )


def health(
    address: Annotated[
        str, typer.Argument(help="A gRPC service, or the gateway or its URL.", metavar="HOST:PORT")
    ],
    tls_ca: options.TlsCa = None,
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


def check_new_step_test(path: Path) -> None:
    if path.exists():
        raise UserError(f"{path} exists; choose another name for the step test")
    check_output(path, force=False)


def import_ahead(command: str) -> None:
    """Import what that service will need, while `up` is still reading its flags."""
    if command == "serve":
        import clonedrive_server.server  # noqa: F401
    elif command == "gateway":
        import clonedrive_gateway.server  # noqa: F401
    else:
        from clonedrive_controller import service  # noqa: F401
