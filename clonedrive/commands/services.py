"""`serve`, `controller` and `gateway`: one service each, as Compose runs them. And `health`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import BUNDLED_MODEL, options
from clonedrive.options import flag, port
from plumbing import network
from plumbing.errors import UserError
from plumbing.files import check_output
from plumbing.lifecycle import StopRequest, start_logging
from plumbing.network import LOOPBACK


def serve(
    model: Annotated[
        Path | None, typer.Argument(help="An ONNX file to activate.", envvar="CLONEDRIVE_MODEL")
    ] = None,
    models: options.Models = None,
    host: options.Host = LOOPBACK,
    grpc_port: Annotated[int, port("--grpc-port", "For gRPC.", "--port")] = network.INFERENCE_PORT,
    metrics_port: options.MetricsPort = network.INFERENCE_METRICS_PORT,
    device: options.Device = "auto",
    workers: options.Workers = None,
    max_batch: options.MaxBatch = None,
    max_queue: options.MaxQueue = options.DEFAULT_MAX_QUEUE,
    max_streams: options.MaxStreams = options.DEFAULT_MAX_STREAMS,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Run the inference server: JPEG in, steering out."""
    stop = StopRequest()
    from inference_server import server
    from inference_server.models.store import ModelStore
    from model_file.contract import MAX_MODEL_BYTES
    from plumbing.access import Access, resolve_token
    from plumbing.files import read_bytes
    from plumbing.rpc.host import Listening

    start_logging("inference")
    listening = Listening(host, grpc_port, metrics_port, tls_cert, tls_key)
    listening.check()
    first_model = (model.stem, read_bytes(model, MAX_MODEL_BYTES)) if model else None
    access = Access(host, resolve_token(token, token_file, create=True))
    capacity = server.Capacity(device, workers, max_batch, max_queue, max_streams)
    store = ModelStore(models or Path("models"), BUNDLED_MODEL)
    server.serve(
        store, first_model, capacity=capacity, listening=listening, access=access, stop=stop
    )


def controller(
    speed: options.Speed = options.DEFAULT_SPEED_MPH,
    plant: options.Plant = "measured",
    tuning: options.Tuning = "auto",
    kp: options.Kp = None,
    ki: options.Ki = None,
    slow_for_curves: options.SlowForCurves = False,
    step_test: options.StepTest = None,
    host: options.Host = LOOPBACK,
    controller_port: Annotated[
        int, port("--controller-port", "For gRPC.", "--port", "--grpc-port")
    ] = network.CONTROLLER_PORT,
    metrics_port: options.MetricsPort = network.CONTROLLER_METRICS_PORT,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    speed_file: Annotated[
        Path | None, flag("--speed-file", "Keeps a changed set speed; ./.set-speed-PORT.json.")
    ] = None,
) -> None:
    """Run the speed controller: speed in, throttle out."""
    stop = StopRequest()
    from controller import service
    from controller.plant import load_plant
    from controller.tuning import choose_tuning
    from plumbing.access import Access, resolve_token
    from plumbing.rpc.host import Listening

    start_logging("controller")
    listening = Listening(host, controller_port, metrics_port, tls_cert, tls_key)
    listening.check()
    if step_test:
        check_new_step_test(step_test)
    gains = choose_tuning(load_plant(plant), tuning, kp, ki)
    access = Access(host, resolve_token(token, token_file, create=True))
    memory = speed_file or Path(f".set-speed-{controller_port}.json")
    control = service.SpeedControl(
        tuning=gains,
        set_speed_mph=speed,
        access=access,
        slows_for_curves=slow_for_curves,
        step_test_log=step_test,
        memory=memory,
    )
    service.serve(control, listening, stop)


def gateway(
    host: options.Host = LOOPBACK,
    gateway_port: options.GatewayPort = network.GATEWAY_PORT,
    server: Annotated[
        str, flag("--server", "The inference server, or replicas with commas.", metavar="HOST:PORT")
    ] = options.DEFAULT_SERVER,
    controller_address: Annotated[
        str, flag("--controller", "The speed controller.", metavar="HOST:PORT")
    ] = f"{LOOPBACK}:{network.CONTROLLER_PORT}",
    deadline_ms: options.DeadlineMs = options.DEFAULT_DEADLINE_MS,
    worker: options.Worker = "threads",
    record: options.Record = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    controller_tls_ca: Annotated[
        Path | None, flag("--controller-tls-ca", "As --tls-ca, for the controller.")
    ] = None,
    runs: options.Runs = Path("runs"),
    no_lag_compensation: options.NoLagCompensation = False,
    compose: Annotated[
        bool, flag("--compose", "The live page shows commands for Docker Compose.")
    ] = False,
) -> None:
    """Run the gateway that the simulator connects to, with the live page."""
    stop = StopRequest()
    from plumbing.access import Access, resolve_token
    from plumbing.rpc.client import open_channel
    from sim_gateway.driving.back_ends import BackEnds
    from sim_gateway.page.commands import ComposeCommands, PageCommands
    from sim_gateway.server import serve

    start_logging("gateway")
    access = Access(host, resolve_token(token, token_file, create=True))
    channels = open_channel(server, tls_ca), open_channel(controller_address, controller_tls_ca)
    back_ends = BackEnds(*channels, deadline_ms / 1000)
    serve(
        back_ends,
        access,
        port=gateway_port,
        worker_name=worker,
        record_into=record,
        stop=stop,
        runs=runs,
        compensates_lag=not no_lag_compensation,
        commands=ComposeCommands() if compose else PageCommands(server, tls_ca),
    )


def health(
    address: Annotated[
        str, typer.Argument(help="A gRPC service, or the gateway's URL.", metavar="HOST:PORT")
    ],
    tls_ca: options.TlsCa = None,
) -> None:
    """Succeed only if the service there is serving."""
    if address.startswith("http://"):
        host_and_port, _, route = address.removeprefix("http://").partition("/")
        is_healthy = network.answers_ok(
            *network.split_address(host_and_port), f"/{route or 'readyz'}"
        )
    else:
        from plumbing.rpc.client import is_serving, open_channel

        with open_channel(address, tls_ca) as channel:
            is_healthy = is_serving(channel, timeout_s=2)
    if not is_healthy:
        raise UserError(f"{address} is not serving")
    print("serving")


def check_new_step_test(path: Path) -> None:
    if path.exists():
        raise UserError(f"{path} exists; choose another name for the step test")
    check_output(path, force=False)


def import_ahead(command: str) -> None:
    """What that service will need, while `up` is still reading its flags."""
    if command == "serve":
        import inference_server.server  # noqa: F401
    elif command == "gateway":
        import sim_gateway.server  # noqa: F401
    else:
        from controller import service  # noqa: F401
