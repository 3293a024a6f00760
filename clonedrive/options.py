"""Flags that several commands share. Every service flag can be set as CLONEDRIVE_<FLAG>."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from clonedrive_core.plumbing import choices
from clonedrive_core.plumbing.network import INFERENCE_PORT, LOOPBACK

DEFAULT_SERVER = f"{LOOPBACK}:{INFERENCE_PORT}"
DEFAULT_SPEED_MPH = 15.0  # Slow enough for the jungle's bends.
DEFAULT_DEADLINE_MS = 250  # A later steering is for a place that the car has left.
DEFAULT_MAX_QUEUE = 64
DEFAULT_MAX_STREAMS = 256

Command = Callable[..., None]


def flag(name: str, explanation: str, *aliases: str, **details: Any) -> Any:
    variable = "CLONEDRIVE_" + name.removeprefix("--").replace("-", "_").upper()
    details.setdefault("envvar", variable)
    return typer.Option(name, *aliases, help=explanation, callback=_finite, **details)


def plain(name: str, explanation: str, *aliases: str, **details: Any) -> Any:
    """A flag with no variable."""
    return flag(name, explanation, *aliases, envvar=None, **details)


def port(name: str, explanation: str, *aliases: str) -> Any:
    return flag(name, explanation, *aliases, min=1, max=65535, metavar="N")


def taking(group: type) -> Callable[[Command], Command]:
    """Give a command the fields of a dataclass as flags. They arrive as its first argument."""

    def decorate(command: Command) -> Command:
        shared = inspect.signature(group).parameters
        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = sorted(
            [*shared.values(), *own], key=lambda one: (one.kind, one.default is not one.empty)
        )
        signature = inspect.Signature(parameters)

        @functools.wraps(command)
        def gather(*arguments: object, **named: object) -> None:
            values = signature.bind(*arguments, **named).arguments
            flags = {name: values.pop(name) for name in shared if name in values}
            command(group(**flags), **values)

        gather.__signature__ = signature  # type: ignore[attr-defined]
        gather.__annotations__ = {one.name: one.annotation for one in parameters}
        return gather

    return decorate


def _finite(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):  # NaN slips through a range.
        raise typer.BadParameter("it must be a finite number")
    return value


AsJson = Annotated[bool, plain("--json", "Print the result as one JSON object.")]
Force = Annotated[bool, plain("--force", "Replace the output if it exists.")]
Seed = Annotated[int, flag("--seed", "Random seed.", min=0, max=2**31)]

Host = Annotated[str, flag("--host", "Address to listen on.")]
GatewayPort = Annotated[int, port("--port", "Port for the simulator, the live page and /metrics.")]
MetricsPort = Annotated[int, port("--metrics-port", "Port for Prometheus metrics.")]
Token = Annotated[
    str | None, flag("--token", "Token for write operations; required unless bound to localhost.")
]
TokenFile = Annotated[
    Path | None, flag("--token-file", "File with the token. A service creates it if missing.")
]
TlsCert = Annotated[Path | None, flag("--tls-cert", "Serve TLS with this PEM certificate.")]
TlsKey = Annotated[Path | None, flag("--tls-key", "PEM private key for --tls-cert.")]
TlsCa = Annotated[Path | None, flag("--tls-ca", "Connect by TLS, trusting this PEM certificate.")]
Server = Annotated[
    str | None,
    flag("--server", "Inference server (default: the one that `up` started).", metavar="HOST:PORT"),
]

Model = Annotated[
    Path | None,
    typer.Argument(
        help="ONNX or Keras file, or `bundled` (default: the store's active model).",
        envvar="CLONEDRIVE_MODEL",
    ),
]
Models = Annotated[Path | None, flag("--models", "Folder of the model store (default ./models).")]
Device = Annotated[choices.ServingDevice, flag("--device", "Device for inference.")]
Workers = Annotated[
    int | None, flag("--workers", "Inference threads (default: one per core).", min=1, max=256)
]
MaxBatch = Annotated[
    int | None,
    flag("--max-batch", "Largest batch (default: 16 on CUDA, 1 on a CPU).", min=1, max=64),
]
MaxQueue = Annotated[int, flag("--max-queue", "Most frames in the queue.", min=0, max=4096)]
MaxStreams = Annotated[int, flag("--max-streams", "Most open gRPC streams.", min=1, max=4096)]

Speed = Annotated[float, flag("--speed", "Target speed in mph.", min=0, max=30, metavar="MPH")]
Plant = Annotated[
    str, flag("--plant", "Plant model: measured, delayed, or a file from `identify`.")
]
Tuning = Annotated[
    Literal["auto", "published", "stock"],
    flag("--tuning", "PI tuning; auto derives it from the plant."),
]
Kp = Annotated[
    float | None, flag("--kp", "Proportional gain: throttle per mph of error.", min=0, max=100)
]
Ki = Annotated[
    float | None,
    flag("--ki", "Integral gain: throttle per mph of error per second.", min=0, max=100),
]
SlowForCurves = Annotated[bool, flag("--slow-for-curves", "Go slower while steering hard.")]
StepTest = Annotated[
    Path | None, flag("--step-test", "Play throttle steps for a minute, and log them to this CSV.")
]

Worker = Annotated[
    Literal["threads", "eventlet"], flag("--worker", "Concurrency model of the gateway.")
]
DeadlineMs = Annotated[
    int, flag("--deadline-ms", "Deadline for the back ends' replies, in ms.", min=1, max=10_000)
]
Record = Annotated[Path | None, flag("--record", "Record the drive into this folder.")]
Runs = Annotated[Path, flag("--runs", "Parent folder for runs recorded from the live page.")]
NoLagCompensation = Annotated[
    bool, flag("--no-lag-compensation", "Do not adjust the steering or the speed for lag.")
]

TrackName = choices.Track
Track = Annotated[TrackName, flag("--track", "Built-in track.")]
Layout = Annotated[
    int, flag("--layout", "Seed of the course, or of the lake's and jungle's scenery.", min=0)
]
Shadows = Annotated[bool, flag("--shadows", "Cliffs and trees cast shadows on the road.")]
Brake = Annotated[
    float,
    flag(
        "--brake", "Full braking in mph per second; the simulator's is 45 to 470.", min=10, max=1000
    ),
]
Reverse = Annotated[bool, flag("--reverse", "Go round the other way.")]
Laps = Annotated[int | None, flag("--laps", "Stop after this many laps.", min=1)]
Fast = Annotated[bool, flag("--fast", "Run as fast as possible, not in real time.")]
Delay = Annotated[
    float, flag("--delay", "Lag from a frame to the car's turning, in seconds.", min=0, max=2)
]
Hills = Annotated[bool, flag("--hills", "Add slopes that affect the speed, but are not drawn.")]

Epochs = Annotated[int | None, flag("--epochs", "Number of epochs (default: the recipe's).", min=1)]
Overrides = Annotated[
    list[str] | None,
    plain(
        "--set", "Change a recipe value, as in training.epochs=3. Repeatable.", metavar="KEY=VALUE"
    ),
]
TrainingDevice = Annotated[
    choices.TrainingDevice, flag("--device", "Device for training; mps is Apple's GPU.")
]
KeepSuspect = Annotated[
    bool, flag("--keep-suspect", "Keep rows of crashing, being stuck or reversing.")
]
LeaveOut = Annotated[
    list[str] | None,
    plain(
        "--leave-out",
        "Rows (120-180) or seconds (12s-20s) to skip, or a file of them.",
        metavar="SPAN",
    ),
]
