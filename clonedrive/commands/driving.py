"""`up`, `demo` and `car`: the whole stack, and a car to go with it."""

from typing import TYPE_CHECKING, Annotated

from clonedrive import options
from clonedrive.commands.starting import StackFlags, running_stack
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.options import with_flags
from clonedrive_controller.settings import DEFAULT_SPEED_MPH
from clonedrive_core.car.vehicle import BRAKE_GAIN_MPH_PER_S, CAR_LAG_S
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.choices import Track
from clonedrive_core.plumbing.flags import (
    LogFlags,
    flag,
)
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.logs import start_logging
from clonedrive_core.plumbing.network import LOOPBACK

if TYPE_CHECKING:
    from clonedrive_core.proving_ground.simulation.circuit import Circuit

_DEMO_SPEED_MPH = {"gentle": 25.0, "winding": 10.0, "lake": 25.0, "jungle": 20.0}


@with_import_flags()
@with_flags(StackFlags)
def up(flags: StackFlags, import_flags: ImportFlags) -> None:
    """Start all three services, ready for the simulator's autonomous mode."""
    stop = StopRequest()
    what_next = "Start the simulator in autonomous mode. Ctrl-C stops."
    with running_stack(flags, import_flags, DEFAULT_SPEED_MPH, stop, what_next):
        stop.wait()


@with_import_flags()
@with_flags(StackFlags)
def demo(
    flags: StackFlags,
    import_flags: ImportFlags,
    track: Annotated[
        Track | None,
        flag("--track", "Built-in track (default: lake, or gentle with --layout)."),
    ] = None,
    layout: Annotated[
        int | None, flag("--layout", "Seed of the track's course or scenery.", min=0)
    ] = None,
    reverse: options.Reverse = False,
    laps: options.Laps = None,
    fast: options.Fast = False,
    delay: options.Delay = CAR_LAG_S,
    hills: options.Hills = False,
    shadows: options.Shadows = False,
    brake: options.Brake = BRAKE_GAIN_MPH_PER_S,
) -> None:
    """Start the services, and a car that laps the built-in track."""
    stop = StopRequest()
    track = track or ("lake" if layout is None else "gentle")
    what_next = f"A car laps the {track} track: watch it on the live page. Ctrl-C stops."
    with running_stack(flags, import_flags, _DEMO_SPEED_MPH[track], stop, what_next) as stack:
        from clonedrive_core.proving_ground.simulation.circuit import Circuit

        circuit = Circuit(
            kind=track,
            seed=layout or 0,
            reverse=reverse,
            delay_s=delay,
            has_hills=hills,
            has_shadows=shadows,
            brake_gain=brake,
        )
        _lap(
            circuit,
            host=stack.gateway_host,
            port=stack.ports.gateway,
            laps=laps,
            fast=fast,
            stop=stop,
        )


@with_flags(LogFlags)
def car(
    flags: LogFlags,
    gateway: Annotated[
        str, flag("--gateway", "Address of the gateway.", metavar="HOST:PORT")
    ] = f"{LOOPBACK}:{network.GATEWAY_PORT}",
    track: options.Track = "gentle",
    layout: options.Layout = 0,
    reverse: options.Reverse = False,
    laps: options.Laps = None,
    fast: options.Fast = False,
    delay: options.Delay = CAR_LAG_S,
    hills: options.Hills = False,
    shadows: options.Shadows = False,
    brake: options.Brake = BRAKE_GAIN_MPH_PER_S,
) -> None:
    """Connect a car on the built-in track to a running gateway."""
    stop = StopRequest()
    from clonedrive_core.proving_ground.simulation.circuit import Circuit

    start_logging("car", flags)
    host, port = network.split_address(gateway)
    circuit = Circuit(
        kind=track,
        seed=layout,
        reverse=reverse,
        delay_s=delay,
        has_hills=hills,
        has_shadows=shadows,
        brake_gain=brake,
    )
    _lap(circuit, host=host, port=port, laps=laps, fast=fast, stop=stop)


def _lap(
    circuit: "Circuit", host: str, port: int, laps: int | None, fast: bool, stop: StopRequest
) -> None:
    import cv2

    from clonedrive_core.proving_ground.simulation.through_gateway import drive_laps

    cv2.setNumThreads(1)  # The other cores are the stack's.
    for lap in drive_laps(circuit, port, host, real_time=not fast, should_stop=lambda: stop.is_set):
        print(
            f"lap {lap.number}: {lap.seconds:.1f} s, {lap.departures} departures,"
            f" {lap.speed_mean_mph:.1f} mph, at most {lap.offset_max_m:.2f} m off centre"
        )
        if lap.number == laps:
            return
