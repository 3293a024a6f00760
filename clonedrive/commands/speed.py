"""`identify` and `speed`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.options import flag, plain
from clonedrive.output import print_facts, print_json, warn
from plumbing.files import check_output, write_atomically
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
    from controller import identification, plots
    from controller.speed_log import read_speed_log
    from controller.tuning import Tuning, tune

    if target is None and not as_json:  # With --json, what is printed is the plant file.
        target = _unused_plant_file()
    for output in (target, target.with_suffix(".png")) if target else ():
        check_output(output, force)
    log = read_speed_log(path, period_s)
    warn(log.warnings)
    found = identification.identify(log)
    plant = found.plant
    tuning = tune(plant)
    ours = plots.Performance.of(tuning)
    yours = None
    if kp is not None or ki is not None:  # A plain PI loop, as a script has it.
        yours = plots.Performance.of(Tuning(plant, kp or 0.0, ki or 0.0, anti_windup=False), tuning)
    result: dict[str, object] = {
        **plant.as_json(),
        "fit_percent": found.fit_percent,
        "error_rms_mph": found.error_rms_mph,
        "seconds_fitted": found.seconds_fitted,
        "seconds_held_out": found.seconds_held_out,
        "kp": tuning.kp_per_mph,
        "ki": tuning.ki_per_mph_s,
    }
    if yours:
        result |= {"ours": ours.as_json(), "yours": yours.as_json()}
    if target:
        write_atomically(target, json.dumps(result, indent=2) + "\n")
        picture = plots.draw_identification(log, found, tuning, yours)
        write_atomically(target.with_suffix(".png"), picture)
    if as_json:
        print_json(result)
        return
    assert target is not None
    print_facts(
        {
            "plant": f"{plant.gain_mph_per_s:.2f} / (s + {plant.pole_per_s:.3f}),"
            f" delay {plant.delay_s:.2f} s",
            "fit": f"{found.fit_percent:.0f} %, {found.error_rms_mph:.2f} mph rms,"
            f" on {found.seconds_held_out:.0f} s that it did not use",
            **ours.in_words(),
            **{
                f"your {name}": words for name, words in (yours.in_words() if yours else {}).items()
            },
            "plot": target.with_suffix(".png"),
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
    from clonedrive.whereabouts import address_of
    from plumbing.access import resolve_token
    from plumbing.grpc_client import bearer, in_plain_words, open_channel
    from protos.speed_pb2 import GetSetSpeedRequest, SetSpeed
    from protos.speed_pb2_grpc import SpeedControlStub

    controller = controller or address_of("controller")
    with (
        open_channel(controller, tls_ca) as channel,
        in_plain_words(f"the controller at {controller}"),
    ):
        stub = SpeedControlStub(channel)
        if mph is not None:
            credentials = bearer(resolve_token(token, token_file))
            stub.ChangeSetSpeed(SetSpeed(speed_mph=mph), timeout=5, metadata=credentials)
        print(f"{stub.GetSetSpeed(GetSetSpeedRequest(), timeout=5).speed_mph:g} mph")


def _unused_plant_file() -> Path:
    path = Path("plant.json")
    number = 1
    while path.exists() or path.with_suffix(".png").exists():
        number += 1
        path = Path(f"plant-{number}.json")
    return path
