"""The inference server's settings. Each field is a flag of `serve`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from clonedrive_core.plumbing import choices, flags, network
from clonedrive_core.plumbing.flags import flag, port_flag


@dataclass(frozen=True, kw_only=True)
class ServerOptions(flags.DeadlineFlag):
    """The flags that `up` takes too."""

    models: Annotated[
        Path | None, flag("--models", "Folder of the model store (default ./models).")
    ] = None
    device: Annotated[
        choices.ServingDevice, flag("--device", "Device for inference; auto measures.")
    ] = "auto"
    workers: Annotated[
        int | None, flag("--workers", "Inference threads (default: one per core).", min=1, max=256)
    ] = None
    max_batch: Annotated[int, flag("--max-batch", "Most frames run together.", min=1, max=64)] = 16
    max_queue: Annotated[int, flag("--max-queue", "Most frames in the queue.", min=0, max=4096)] = (
        64
    )
    max_streams: Annotated[
        int, flag("--max-streams", "Most open gRPC streams.", min=1, max=4096)
    ] = 256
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
        flag("--trial-metres", "Metres that each car drives a new model on trial.", min=1, max=1e6),
    ] = 1550.0  # A lap of the longer track.


@dataclass(frozen=True, kw_only=True)
class ServerSettings(ServerOptions, flags.GrpcFlags):
    model: Annotated[
        Path | None, typer.Argument(help="An ONNX file to activate.", envvar="CLONEDRIVE_MODEL")
    ] = None
    port: Annotated[int, port_flag("--grpc-port", "Port for gRPC.")] = network.INFERENCE_PORT
    metrics_port: Annotated[int, flags.metrics_port_flag("inference")] = (
        network.INFERENCE_METRICS_PORT
    )
    override_rollback: Annotated[
        bool, flag("--override-rollback", "Activate MODEL even if it was since replaced.")
    ] = False
