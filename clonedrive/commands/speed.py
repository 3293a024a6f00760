"""`identify` and `speed`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clonedrive import options
from clonedrive.output import print_facts, print_json, tell
from clonedrive_controller.settings import TuningName
from clonedrive_core.plumbing.flags import (
    TlsCa,
    Token,
    TokenFile,
    flag,
    plain_flag,
)
from clonedrive_core.plumbing.shell import our_command

if TYPE_CHECKING:
    from clonedrive_controller.plant import Plant
    from clonedrive_protos.speed_pb2 import LoopTuning

_Controller = Annotated[
    str | None,
    flag(
        "--controller",
        "Speed controller (default: the one that `up` started).",
        metavar="HOST:PORT",
    ),
]


def identify(
    path: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A step test, a speed,throttle CSV, or a recording."),
    ],
    period_s: Annotated[
        float | None,
        plain_flag("--dt", "Seconds between rows, if the log has no time.", min=1e-3, max=1),
    ] = None,
    target: Annotated[
        Path | None,
        plain_flag("--out", "Plant file to write, with its plot (default: a new plant.json)."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    kp: Annotated[
        float | None, plain_flag("--kp", "Your own P gain, to plot beside ours.", min=0, max=100)
    ] = None,
    ki: Annotated[
        float | None,
        plain_flag("--ki", "Your own I gain per second: 20 times drive.py's.", min=0, max=100),
    ] = None,
    applies: Annotated[
        bool, plain_flag("--apply", "Also retune the running controller for this plant.")
    ] = False,
    controller: _Controller = None,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: TlsCa = None,
) -> None:
    """Fit the car's speed response to a log, and tune the loop for it."""
    from clonedrive.api.identifying import identify_car, plot_beside, unused_plant_file

    if target is None and not as_json:  # With --json, what is printed is the plant file.
        target = unused_plant_file()
    identified = identify_car(path, target, period_s=period_s, kp=kp, ki=ki, force=force)
    if applies:
        from clonedrive.api.speed_loop import SpeedLoop

        SpeedLoop(controller, token, token_file, tls_ca).retune(
            identified.found.plant, "auto", None, None
        )
        tell(["The running controller now has this plant, and our gains for it."])
    if as_json:
        print_json(identified.as_json())
        return
    assert target is not None
    found = identified.found
    yours = identified.yours.in_words() if identified.yours else {}
    print_facts(
        {
            "plant": _in_words(found.plant),
            "fit": f"{found.fit_percent:.0f} %, {found.error_rms_mph:.2f} mph rms,"
            f" on {found.seconds_held_out:.0f} s that it did not use",
            **identified.ours.in_words(),
            **{f"your {name}": words for name, words in yours.items()},
            "plot": plot_beside(target),
            "use it": our_command("up", "--plant", target),
        }
    )


def speed(
    mph: Annotated[float | None, typer.Argument(help="Target speed in mph, from 0 to 30.")] = None,
    controller: _Controller = None,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: TlsCa = None,
    plant: Annotated[
        str | None, plain_flag("--plant", "Change the plant: measured, delayed, or a file.")
    ] = None,
    tuning: Annotated[
        TuningName | None,
        plain_flag("--tuning", "Change the tuning, and drop gains that were set."),
    ] = None,
    kp: Annotated[float | None, plain_flag("--kp", "Change the P gain.", min=0, max=100)] = None,
    ki: Annotated[float | None, plain_flag("--ki", "Change the I gain.", min=0, max=100)] = None,
    shows_tuning: Annotated[
        bool, plain_flag("--show-tuning", "Print the plant, and the gains acting on each car.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Show or change the set speed, the plant and the gains while the car drives."""
    from clonedrive.api.speed_loop import SpeedLoop
    from clonedrive_controller.plant import load_plant
    from clonedrive_core.plumbing.rpc.client import as_dict

    loop = SpeedLoop(controller, token, token_file, tls_ca)
    is_retuned = any(value is not None for value in (plant, tuning, kp, ki))
    if is_retuned:
        loop.retune(None if plant is None else load_plant(plant), tuning, kp, ki)
    if mph is not None:
        loop.change_set_speed(mph)
    if as_json:
        print_json({"speed_mph": loop.set_speed_mph(), **as_dict(loop.tuning())})
        return
    print(f"{loop.set_speed_mph():g} mph")
    if is_retuned or shows_tuning:
        now = loop.tuning()
        gains = {
            f"car {car.name}": f"kp {car.kp:.4g}, ki {car.ki:.4g}; {car.state.replace('_', ' ')},"
            f" with {car.delay_s:.2f} s of delay at {car.frames_per_s:.1f} frames a second"
            for car in now.cars
        }
        unused = {"gains": f"kp {now.kp:.4g}, ki {now.ki:.4g}; no car is driving"}
        print_facts({"plant": _in_words(now.plant), "tuning": now.tuning, **(gains or unused)})


def _in_words(plant: "Plant | LoopTuning.Plant") -> str:
    return f"{plant.gain_mph_per_s:.2f} / (s + {plant.pole_per_s:.3f}), delay {plant.delay_s:.2f} s"
