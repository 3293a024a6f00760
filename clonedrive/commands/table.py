"""The table of subcommands."""

import importlib
import sys
from typing import Annotated

import typer

from clonedrive.commands.help import CommandsByPurpose, PlainCommand
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.version import VERSION

# By the help's panel: each command, and the module of `commands` that holds it.
_COMMANDS = {
    "Get a model": {"train": "training", "import": "importing"},
    "Find out whether it laps, and make it better": {"evaluate": "evaluation", "learn": "learning"},
    "Hand it in": {"export": "exporting"},
    "Let it drive": {
        "up": "driving",
        "demo": "driving",
        "car": "driving",
        "speed": "speed",
        "models": "models",
        "incidents": "incidents",
    },
    "Look at recordings and models": dict.fromkeys(("inspect", "video", "record"), "recordings"),
    "Experiment": {
        "compare": "comparing",
        "recipes": "training",
        "tune": "training",
        "identify": "speed",
    },
    "Run one service, or test it": {
        "serve": "services",
        "controller": "services",
        "gateway": "services",
        "health": "services",
        "loadtest": "load_test",
    },
}
_FUNCTIONS = {"import": "import_model", "models": "app"}


def build_app(only: str = "") -> typer.Typer:
    """Build the application, with `only` that command if it is one: all take 0.1 s to build."""
    table = [(panel, *entry) for panel, entries in _COMMANDS.items() for entry in entries.items()]
    app = typer.Typer(pretty_exceptions_enable=False, rich_markup_mode=None, cls=CommandsByPurpose)
    app.callback(invoke_without_command=True)(_root)
    for panel, name, module in [row for row in table if row[1] == only] or table:
        home = importlib.import_module(f"clonedrive.commands.{module}")
        command = getattr(home, _FUNCTIONS.get(name, name))
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, cls=PlainCommand, rich_help_panel=panel)(command)
    return app


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Train a network to steer in Udacity's self-driving-car simulator, and let it drive."""
    if version:
        print(VERSION)
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run() -> int | None:
    try:
        status: int | None = build_app(*sys.argv[1:2])(
            prog_name="clonedrive", standalone_mode=False
        )
    except typer.TyperException as error:
        raise UserError(error.format_message()) from error
    return status
