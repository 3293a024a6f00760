"""The `clonedrive` command: its table of subcommands, and errors as one line."""

import io
import os
import sys
from collections.abc import Callable
from importlib import metadata
from typing import Annotated, NoReturn

import typer

from clonedrive.commands import (
    driving,
    evaluation,
    importing,
    learning,
    load_test,
    models,
    recordings,
    services,
    speed,
    training,
)
from plumbing.errors import UserError, one_line

_EXIT_USER_ERROR = 2
_NEEDS_RUNTIME = (
    "Install Microsoft's Visual C++ runtime: https://aka.ms/vs/17/release/vc_redist.x64.exe"
)
_COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Drive": {"demo": driving.demo, "up": driving.up, "car": driving.car, "speed": speed.speed},
    "Recordings": {
        "inspect": recordings.inspect,
        "record": recordings.record,
        "video": recordings.video,
        "identify": speed.identify,
    },
    "Models": {
        "train": training.train,
        "evaluate": evaluation.evaluate,
        "learn": learning.learn,
        "tune": training.tune,
        "recipes": training.recipes,
        "import": importing.import_model,
    },
    "Services": {
        "serve": services.serve,
        "controller": services.controller,
        "gateway": services.gateway,
        "health": services.health,
        "loadtest": load_test.loadtest,
    },
}

app = typer.Typer(pretty_exceptions_enable=False)
app.add_typer(models.app, name="models", rich_help_panel="Models")
for _panel, _commands in _COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_panel)(_command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Train a network to steer in Udacity's self-driving-car simulator, and let it drive."""
    if version:
        print(metadata.version("clonedrive"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> NoReturn:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # What matters is reported in our own words.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")  # Children exec at once.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are tiny, and its pool spins.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # So are our images.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may not fit the console's code page.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        sys.exit(app(prog_name="clonedrive", standalone_mode=False))
    except typer.TyperException as error:
        message = error.format_message()
    except UserError as error:
        message = str(error)
    except ImportError as error:
        if "DLL load failed" not in str(error):
            raise
        message = f"{error} {_NEEDS_RUNTIME}"
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        if "Error loading" in message and ".dll" in message:  # As torch words it.
            message += f" {_NEEDS_RUNTIME}"
    if message:
        print(f"clonedrive: {one_line(message, limit=600)}", file=sys.stderr)
    sys.exit(_EXIT_USER_ERROR)
