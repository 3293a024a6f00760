"""Each service's settings. A field is a flag of its command, and has a CLONEDRIVE_* variable.

The `Options` classes hold the flags that `up` takes too, and passes on unchanged.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import typer

from clonedrive import options
from clonedrive.options import flag, port
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.network import LOOPBACK


@dataclass(frozen=True, kw_only=True)
class ServerOptions:
    device: options.Device = "auto"
    workers: options.Workers = None
    max_batch: options.MaxBatch = None
    max_queue: options.MaxQueue = options.DEFAULT_MAX_QUEUE
    max_streams: options.MaxStreams = options.DEFAULT_MAX_STREAMS
    max_loaded: Annotated[
        int, flag("--max-loaded", "Stored models kept loaded for requests by name.", min=1, max=64)
    ] = 4
    no_road_monitor: Annotated[
        bool, flag("--no-road-monitor", "Do not read the car's position from its frames.")
    ] = False
    rollout: Annotated[
        Literal["direct", "guarded"],
        flag("--rollout", "With guarded, every new model must pass a shadow and a trial."),
    ] = "direct"
    trial_metres: Annotated[
        float,
        flag("--trial-metres", "Length of a guarded rollout's trial, in metres.", min=1, max=1e6),
    ] = 1100.0


@dataclass(frozen=True, kw_only=True)
class ControllerOptions:
    plant: options.Plant = "measured"
    tuning: options.Tuning = "auto"
    kp: options.Kp = None
    ki: options.Ki = None
    slow_for_curves: options.SlowForCurves = False
    step_test: options.StepTest = None


@dataclass(frozen=True, kw_only=True)
class GatewayOptions:
    deadline_ms: options.DeadlineMs = options.DEFAULT_DEADLINE_MS
    worker: options.Worker = "threads"
    record: options.Record = None
    runs: options.Runs = Path("runs")
    no_lag_compensation: options.NoLagCompensation = False
    safety_driver: Annotated[
        bool, flag("--safety-driver", "Take over from the model just before it leaves the road.")
    ] = False


@dataclass(frozen=True)
class ServerSettings(ServerOptions):
    command: ClassVar[str] = "serve"

    model: Annotated[
        Path | None, typer.Argument(help="An ONNX file to activate.", envvar="CLONEDRIVE_MODEL")
    ] = None
    models: options.Models = None
    host: options.Host = LOOPBACK
    grpc_port: Annotated[int, port("--grpc-port", "Port for gRPC.", "--port")] = (
        network.INFERENCE_PORT
    )
    metrics_port: options.MetricsPort = network.INFERENCE_METRICS_PORT
    token: options.Token = None
    token_file: options.TokenFile = None
    tls_cert: options.TlsCert = None
    tls_key: options.TlsKey = None
    override_rollback: Annotated[
        bool, flag("--override-rollback", "Activate MODEL even if a person had rolled it back.")
    ] = False


@dataclass(frozen=True)
class ControllerSettings(ControllerOptions):
    command: ClassVar[str] = "controller"

    speed: options.Speed = options.DEFAULT_SPEED_MPH
    host: options.Host = LOOPBACK
    controller_port: Annotated[
        int, port("--controller-port", "Port for gRPC.", "--port", "--grpc-port")
    ] = network.CONTROLLER_PORT
    metrics_port: options.MetricsPort = network.CONTROLLER_METRICS_PORT
    token: options.Token = None
    token_file: options.TokenFile = None
    tls_cert: options.TlsCert = None
    tls_key: options.TlsKey = None
    speed_file: Annotated[
        Path | None,
        flag("--speed-file", "File that keeps live changes (default ./.set-speed-PORT.json)."),
    ] = None


@dataclass(frozen=True)
class GatewaySettings(GatewayOptions):
    command: ClassVar[str] = "gateway"

    host: options.Host = LOOPBACK
    gateway_port: options.GatewayPort = network.GATEWAY_PORT
    server: Annotated[
        str,
        flag(
            "--server",
            "Inference server, or a comma-separated list of replicas.",
            metavar="HOST:PORT",
        ),
    ] = options.DEFAULT_SERVER
    controller_address: Annotated[
        str, flag("--controller", "Address of the speed controller.", metavar="HOST:PORT")
    ] = f"{LOOPBACK}:{network.CONTROLLER_PORT}"
    token: options.Token = None
    token_file: options.TokenFile = None
    tls_ca: options.TlsCa = None
    controller_tls_ca: Annotated[
        Path | None, flag("--controller-tls-ca", "PEM certificate to trust for the controller.")
    ] = None
    switch_file: Annotated[
        Path | None, flag("--switch-file", "File that keeps the live page's switches.")
    ] = None
    compose: Annotated[
        bool, flag("--compose", "Show Docker Compose commands on the live page.")
    ] = False


ServiceSettings = ServerSettings | ControllerSettings | GatewaySettings


def fields_of(group: type, flags: object) -> dict[str, Any]:
    """Return the values in `flags` of the fields that it inherits from `group`."""
    return {field.name: getattr(flags, field.name) for field in fields(group)}
