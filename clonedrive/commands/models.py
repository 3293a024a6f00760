"""`models`: hot swap on a running inference server."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clonedrive import options
from clonedrive.commands.importing import ImportFlags
from clonedrive.options import plain, taking
from clonedrive.output import print_json, print_table
from plumbing.errors import UserError
from plumbing.files import MEGABYTE

if TYPE_CHECKING:
    from clonedrive.api.server import Server

app = typer.Typer(help="List and swap the models of a running server.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="As `models list` shows it.")]


@dataclass(frozen=True, kw_only=True)
class ServerFlags:
    server: options.Server = None
    token: options.Token = None
    token_file: options.TokenFile = None
    tls_ca: options.TlsCa = None
    as_json: options.AsJson = False

    def connect(self) -> "Server":
        from clonedrive.api.server import Server

        return Server(self.server, token=self.token, token_file=self.token_file, tls_ca=self.tls_ca)


@dataclass(frozen=True, kw_only=True)
class _PushFlags(ImportFlags, ServerFlags):
    pass


@app.command("list")
def list_models(
    server: options.Server = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store holds, and which model steers."""
    _show(ServerFlags(server=server, tls_ca=tls_ca).connect().models(), as_json)


@app.command()
@taking(_PushFlags)
def push(
    flags: _PushFlags,
    file: Annotated[Path, typer.Argument(help="An ONNX or Keras file.")],
    name: Annotated[str | None, plain("--name", "By default the file's.")] = None,
    shadow: Annotated[bool, plain("--shadow", "Let it see frames, but not steer.")] = False,
    store_only: Annotated[bool, plain("--no-activate", "Only check and store it.")] = False,
    force: Annotated[bool, plain("--force", "Replace a stored model of that name.")] = False,
) -> None:
    """Send a model, and let it steer if it passes the checks."""
    catalogue = flags.connect().push(
        file, name=name, shadow=shadow, activate=not store_only, force=force, **flags.given()
    )
    _show(catalogue, flags.as_json)


@app.command()
@taking(ServerFlags)
def activate(flags: ServerFlags, name: _Name) -> None:
    """Let a stored model steer."""
    _show(flags.connect().activate(name), flags.as_json)


@app.command()
@taking(ServerFlags)
def rollback(flags: ServerFlags) -> None:
    """Go back to the model that steered before this one."""
    _show(flags.connect().rollback(), flags.as_json)


@app.command("shadow")
@taking(ServerFlags)
def shadow_model(
    flags: ServerFlags,
    name: Annotated[str | None, typer.Argument(help="As `models list` shows it.")] = None,
    off: Annotated[bool, plain("--off", "End shadowing.")] = False,
) -> None:
    """Let a stored model see live frames without steering; the live page shows its path."""
    if bool(name) == off:
        raise UserError("give either a model's name or --off")
    _show(flags.connect().shadow(name), flags.as_json)


def _show(catalogue: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(catalogue)
        return
    roles = {
        catalogue["previous"]: "previous",
        catalogue["shadow"]: "shadow",
        catalogue["active"]: f"active, on {catalogue['device']}",
    }

    def row(name: str, size_bytes: int, refusal: str, **_: object) -> tuple[str, ...]:
        state = f"{roles.get(name, '')} {refusal and 'file refused: ' + refusal}"
        return name, f"{size_bytes / MEGABYTE:.1f} MB", state

    print_table(("model", "size", "state"), (row(**model) for model in catalogue["models"]))
