"""The import flags as they are typed: on a command line, or in a file beside a model."""

import inspect
import os
import shlex
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from clonedrive.options import Command, replace_parameter
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text
from clonedrive_core.plumbing.flags import flag, variable_of
from clonedrive_trainer.importing.flags import Flags, as_flag

ImportFlags = dict[str, Any]
"""Those that are not at their defaults, as keywords of `import_model`."""

_PANEL = "What drive.py did, for a Keras or ONNX network"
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


def with_import_flags(listed: bool = False) -> Callable[[Command], Command]:
    """Give a command the import flags, as `import_flags`. Its help has them only if `listed`."""

    def parameter(
        name: str, kind: object, default: object, explanation: str, metavar: str | None = None
    ) -> inspect.Parameter:
        option = flag(
            as_flag(name), explanation, metavar=metavar, rich_help_panel=_PANEL, hidden=not listed
        )
        annotation = Annotated[kind, option]  # type: ignore[valid-type]
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(name, keyword, default=default, annotation=annotation)

    parameters = [
        parameter(
            declared.name,
            str | None if declared.metadata["spelling"] else declared.type,
            declared.default,
            declared.metadata["help"],
            declared.metadata["metavar"],
        )
        for declared in fields(Flags)
    ]
    parameters += [
        parameter("script", Path | None, None, "Read the preprocessing from this script.", "FILE"),
        parameter("no_script", bool, False, "Do not look for the model's script."),
    ]
    defaults = {parameter.name: parameter.default for parameter in parameters}

    def given(**values: object) -> ImportFlags:
        return {name: value for name, value in values.items() if value != defaults[name]}

    return replace_parameter("import_flags", parameters, given)


def read_import_flags(file: Path) -> ImportFlags:
    """Read flags from a text file that has them as they are typed. It is parsed, and never run."""
    text = read_text(file, _MOST_FLAG_BYTES).translate(_PLAIN_PUNCTUATION)
    found = {}

    @with_import_flags()
    def take(import_flags: ImportFlags) -> None:
        found.update(import_flags)

    app = typer.Typer(add_completion=False, context_settings={"help_option_names": []})
    app.command(add_help_option=False)(take)
    words = "\n".join(text.splitlines())
    try:
        typer.main.get_command(app).main(shlex.split(words, comments=True), standalone_mode=False)
    except typer.TyperException as error:
        raise UserError(f"{file.name}: {error.format_message()}") from error
    except ValueError as error:
        raise UserError(f"{file.name}: {error}") from error
    if "script" in found:
        found["script"] = file.parent / found["script"].name  # Never a file of someone else's.
    elif not found:
        found["no_script"] = True  # An empty file says that the frame is taken as it comes.
    return found


def refuse_typed(import_flags: ImportFlags, reason: str) -> None:
    """Refuse flags that have no use. One from a variable may be meant for another command."""
    flags = map(as_flag, import_flags)
    if typed := [flag for flag in flags if variable_of(flag) not in os.environ]:
        raise UserError(f"{', '.join(typed)} is for a model to import, {reason}")
