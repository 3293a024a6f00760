"""`identify` and `speed`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.options import flag, plain
from clonedrive.output import print_facts, print_json
from plumbing.shell import command_line


def identify(
    path: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A step test, a speed,throttle CSV, or a recording."),
    ],
    period_s: Annotated[
        float | None,
        plain("--dt", "Seconds between rows, if the log has no time.", min=1e-3, max=1),
    ] = None,
    target: Annotated[
        Path | None,
        plain("--out", "The plant file; its plot goes beside it. By default a new plant.json."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    kp: Annotated[
        float | None, plain("--kp", "Your own P gain, to plot beside ours.", min=0, max=100)
    ] = None,
    ki: Annotated[
        float | None,
        plain("--ki", "Your own I gain, a second: drive.py's times 20.", min=0, max=100),
    ] = None,
) -> None:
    """Fit the car's speed response to a log, and tune the loop for it."""
    from clonedrive.api.identifying import identify_car, plot_beside, unused_plant_file

    if target is None and not as_json:  # With --json, what is printed is the plant file.
        target = unused_plant_file()
    identified = identify_car(path, target, period_s=period_s, kp=kp, ki=ki, force=force)
    if as_json:
        print_json(identified.as_json())
        return
    assert target is not None
    found = identified.found
    plant = found.plant
    yours = identified.yours.in_words() if identified.yours else {}
    print_facts(
        {
            "plant": f"{plant.gain_mph_per_s:.2f} / (s + {plant.pole_per_s:.3f}),"
            f" delay {plant.delay_s:.2f} s",
            "fit": f"{found.fit_percent:.0f} %, {found.error_rms_mph:.2f} mph rms,"
            f" on {found.seconds_held_out:.0f} s that it did not use",
            **identified.ours.in_words(),
            **{f"your {name}": words for name, words in yours.items()},
            "plot": plot_beside(target),
            "use it": command_line(["clonedrive", "up", "--plant", target]),
        }
    )


def speed(
    mph: Annotated[float | None, typer.Argument(help="From 0 to 30.")] = None,
    controller: Annotated[
        str | None, flag("--controller", "By default `up`'s.", metavar="HOST:PORT")
    ] = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
) -> None:
    """Show the set speed, or change it while driving."""
    from clonedrive.launcher.discovery import address_of
    from plumbing.access import resolve_token
    from plumbing.rpc.client import as_user_errors, bearer, open_channel
    from protos.speed_pb2 import GetSetSpeedRequest, SetSpeed
    from protos.speed_pb2_grpc import SpeedControlStub

    controller = controller or address_of("controller")
    with (
        open_channel(controller, tls_ca) as channel,
        as_user_errors(f"the controller at {controller}"),
    ):
        stub = SpeedControlStub(channel)
        if mph is not None:
            credentials = bearer(resolve_token(token, token_file))
            stub.ChangeSetSpeed(SetSpeed(speed_mph=mph), timeout=5, metadata=credentials)
        print(f"{stub.GetSetSpeed(GetSetSpeedRequest(), timeout=5).speed_mph:g} mph")
