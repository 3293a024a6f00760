"""`models`: hot swap on a running inference server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clonedrive import options
from clonedrive.options import plain
from clonedrive.output import print_json, print_table
from plumbing.errors import UserError
from plumbing.files import MEGABYTE

if TYPE_CHECKING:
    from clonedrive.api.server import Server

app = typer.Typer(help="List and swap the models of a running server.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="As `models list` shows it.")]


@app.command("list")
def list_models(
    server: options.Server = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store holds, and which model steers."""
    _show(_server(server, None, None, tls_ca).models(), as_json)


@app.command()
def push(
    file: Annotated[Path, typer.Argument(help="An ONNX file.")],
    name: Annotated[str | None, plain("--name", "By default the file's.")] = None,
    shadow: Annotated[bool, plain("--shadow", "Let it see frames, but not steer.")] = False,
    store_only: Annotated[bool, plain("--no-activate", "Only check and store it.")] = False,
    force: Annotated[bool, plain("--force", "Replace a stored model of that name.")] = False,
    server: options.Server = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Send a model, and let it steer if it passes the checks."""
    running = _server(server, token, token_file, tls_ca)
    _show(
        running.push(file, name=name, shadow=shadow, activate=not store_only, force=force), as_json
    )


@app.command()
def activate(
    name: _Name,
    server: options.Server = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Let a stored model steer."""
    _show(_server(server, token, token_file, tls_ca).activate(name), as_json)


@app.command()
def rollback(
    server: options.Server = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Go back to the model that steered before this one."""
    _show(_server(server, token, token_file, tls_ca).rollback(), as_json)


@app.command("shadow")
def shadow_model(
    name: Annotated[str | None, typer.Argument(help="As `models list` shows it.")] = None,
    off: Annotated[bool, plain("--off", "End shadowing.")] = False,
    server: options.Server = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Let a stored model see live frames without steering; the live page shows its path."""
    if bool(name) == off:
        raise UserError("give either a model's name or --off")
    _show(_server(server, token, token_file, tls_ca).shadow(name), as_json)


def _server(
    address: str | None, token: str | None, token_file: Path | None, tls_ca: Path | None
) -> "Server":
    from clonedrive.api.server import Server

    return Server(address, token=token, token_file=token_file, tls_ca=tls_ca)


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
