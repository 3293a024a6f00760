"""`import`, and its flags, which `up` and `demo` take too."""

import shlex
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from clonedrive import options
from clonedrive.options import flag, plain, taking
from clonedrive.output import print_json, print_table
from clonedrive_core.plumbing.choices import Colour, Resizing
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text

_TRIALS_SHOWN = 10
_MOST_FLAG_BYTES = 1 << 16
# As TextEdit and Word change what is typed.
_PLAIN_PUNCTUATION = str.maketrans(
    {
        "\u2014": "--",
        "\u2013": "--",
        "\u2018": "'",
        "\u2019": "'",
        "\u201c": '"',
        "\u201d": '"',
        "\xa0": " ",
    }
)


def _flag(
    name: str, explanation: str, metavar: str | None = None, *aliases: str, **more: Any
) -> Any:
    panel = "What drive.py did, for a Keras or ONNX network"
    return flag(name, explanation, *aliases, metavar=metavar, rich_help_panel=panel, **more)


@dataclass(frozen=True, kw_only=True)
class ImportFlags:
    crop: Annotated[
        str | None, _flag("--crop", "Rows to crop from the top and the bottom.", "TOP:BOTTOM")
    ] = None
    color: Annotated[Colour | None, _flag("--color", "Colour space of the network's input.")] = None
    blur: Annotated[int, _flag("--blur", "Kernel size of a Gaussian blur.", "N", min=0)] = 0
    scale: Annotated[
        str | None,
        _flag(
            "--scale",
            "Pixel scale: none, unit, signed, centered, or a formula. Overrides a Lambda.",
        ),
    ] = None
    resize: Annotated[
        Resizing, _flag("--resize", "Resize method; the first four are OpenCV's.")
    ] = "linear"
    size: Annotated[
        str | None, _flag("--size", "Input size, if the file does not give it.", "HEIGHTxWIDTH")
    ] = None
    mean: Annotated[str | None, _flag("--mean", "Mean to subtract, after --scale.", "A,B,C")] = None
    deviation: Annotated[
        str | None, _flag("--deviation", "Standard deviation to normalise by.", "A,B,C", "--std")
    ] = None
    pick: Annotated[str | None, _flag("--pick", "Steering output, by index from 0 or by name.")] = (
        None
    )
    output_scale: Annotated[
        str | None, _flag("--output-scale", "Formula applied to the output, as in (y-0.5)*2.")
    ] = None
    color_before_resize: Annotated[
        bool, _flag("--color-before-resize", "Convert to HSV first, and then resize.")
    ] = False
    speed_input: Annotated[
        float | None,
        _flag("--speed-input", "Constant value for the network's speed input.", "NUMBER"),
    ] = None
    crop_after_resize: Annotated[
        bool, _flag("--crop-after-resize", "Resize to --size first, and then crop.")
    ] = False
    keep_lambda: Annotated[
        bool, _flag("--keep-lambda", "Apply --scale and then the model's own Lambda.")
    ] = False
    blur_after_resize: Annotated[
        bool, _flag("--blur-after-resize", "Resize first, and then blur.")
    ] = False
    script: Annotated[
        Path | None, _flag("--script", "Read the preprocessing from this script.", "FILE")
    ] = None
    no_script: Annotated[bool, _flag("--no-script", "Do not look for the model's script.")] = False

    def given(self) -> dict[str, Any]:
        """Return the flags that are not at their defaults."""
        defaults = ImportFlags().for_import()
        return {name: value for name, value in self.for_import().items() if value != defaults[name]}

    def for_import(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(ImportFlags)}


def read_import_flags(file: Path) -> dict[str, Any]:
    """Read flags from a text file that has them as they are typed. It is parsed, and never run."""
    text = read_text(file, _MOST_FLAG_BYTES).translate(_PLAIN_PUNCTUATION)
    found = {}

    @taking(ImportFlags)
    def take(flags: ImportFlags) -> None:
        found.update(flags.given())

    app = typer.Typer(add_completion=False, context_settings={"help_option_names": []})
    app.command(add_help_option=False)(take)
    try:
        typer.main.get_command(app).main(shlex.split(text, comments=True), standalone_mode=False)
    except typer.TyperException as error:
        raise UserError(f"{file.name}: {error.format_message()}") from error
    except ValueError as error:
        raise UserError(f"{file.name}: {error}") from error
    if "script" in found:
        found["script"] = file.parent / found["script"].name  # Never a file of someone else's.
    elif not found:
        found["no_script"] = True  # An empty file says that the frame is taken as it comes.
    return found


@taking(ImportFlags)
def import_model(
    flags: ImportFlags,
    file: Annotated[Path, typer.Argument(help="A .h5, .keras, model.json or .onnx file.")],
    target: Annotated[Path, plain("--out", "The ONNX file to write.")],
    recording: Annotated[
        Path | None,
        plain("--recording", "Search for the crop, colour and scale on this recording."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    track: Annotated[
        Literal["lake", "jungle"] | None,
        plain("--track", "Search on rendered frames of this track instead."),
    ] = None,
) -> None:
    """Convert a Keras model, or wrap an ONNX network, with its preprocessing inside."""
    from clonedrive.api import importing

    facts = importing.import_model(
        file, target, recording=recording, track=track, force=force, **flags.for_import()
    )
    if as_json:
        print_json(facts)
        return
    if facts["tried"]:
        print_table(
            ("flags", "correlation with the driver", "error, where always straight is 1.00"),
            (
                (
                    one["flags"],
                    f"{one['correlation']:+.2f}",
                    f"{one['error']:.2f}",
                )
                for one in facts["tried"][:_TRIALS_SHOWN]
            ),
        )
        print(f"Wrote {target}, with the flags of the first row")
    else:
        print(f"Wrote {target}")
