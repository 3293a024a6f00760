"""The controller's settings. Each field is a flag of `controller`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from clonedrive_core.plumbing import flags, network
from clonedrive_core.plumbing.flags import flag, port_flag

DEFAULT_SPEED_MPH = 15.0  # Slow enough for the jungle's bends.
TuningName = Literal["auto", "published", "stock"]


@dataclass(frozen=True, kw_only=True)
class ControllerOptions:
    """The flags that `up` takes too."""

    plant: Annotated[
        str, flag("--plant", "Plant model: measured, delayed, or a file from `identify`.")
    ] = "measured"
    tuning: Annotated[
        TuningName, flag("--tuning", "PI tuning; auto derives it from the plant.")
    ] = "auto"
    kp: Annotated[
        float | None, flag("--kp", "Proportional gain: throttle per mph of error.", min=0, max=100)
    ] = None
    ki: Annotated[
        float | None,
        flag("--ki", "Integral gain: throttle per mph of error per second.", min=0, max=100),
    ] = None
    slow_for_curves: Annotated[
        bool, flag("--slow-for-curves", "Go slower while steering hard.")
    ] = False
    step_test: Annotated[
        Path | None,
        flag("--step-test", "Play throttle steps for a minute, and log them to this CSV."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ControllerSettings(ControllerOptions, flags.GrpcFlags):
    speed_mph: Annotated[
        float, flag("--speed", "Target speed in mph.", min=0, max=30, metavar="MPH")
    ] = DEFAULT_SPEED_MPH
    port: Annotated[int, port_flag("--controller-port", "Port for gRPC.")] = network.CONTROLLER_PORT
    metrics_port: Annotated[int, flags.metrics_port_flag("controller")] = (
        network.CONTROLLER_METRICS_PORT
    )
    speed_file: Annotated[
        Path | None,
        flag("--speed-file", "File that keeps live changes (default ./.set-speed-PORT.json)."),
    ] = None
