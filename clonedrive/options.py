"""Flags that several commands share, and giving a command a whole group of them."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from clonedrive_core.plumbing import choices
from clonedrive_core.plumbing.flags import flag, plain_flag

Command = Callable[..., None]


def with_flags(group: type) -> Callable[[Command], Command]:
    """Give a command the fields of a dataclass as flags. They arrive together, as `flags`."""
    return replace_parameter("flags", list(inspect.signature(group).parameters.values()), group)


def replace_parameter(
    name: str, parameters: Sequence[inspect.Parameter], gather: Callable[..., object]
) -> Callable[[Command], Command]:
    """Show Typer `parameters` in place of the one of that name, which gets `gather` of them."""

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        del own[name]
        shown = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in (*own.values(), *parameters)
        ]

        @functools.wraps(command)
        def run(**values: object) -> None:
            gathered = {key: values.pop(key) for key in values.keys() - own.keys()}
            command(**{name: gather(**gathered)}, **values)

        run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
        return run

    return decorate


AsJson = Annotated[bool, plain_flag("--json", "Print the result as one JSON object.")]
Force = Annotated[bool, plain_flag("--force", "Replace the output if it exists.")]
Seed = Annotated[int, flag("--seed", "Random seed.", min=0, max=2**31)]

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
Track = Annotated[choices.Track, flag("--track", "Built-in track.")]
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
    plain_flag(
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
    plain_flag(
        "--leave-out",
        "Rows (120-180) or seconds (12s-20s) to skip, or a file of them.",
        metavar="SPAN",
    ),
]
