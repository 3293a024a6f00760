"""`models`: hot swap on a running inference server."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clonedrive import options
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.options import with_flags
from clonedrive.output import print_json, print_table, tell, warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.flags import (
    TlsCa,
    Token,
    TokenFile,
    plain_flag,
)

if TYPE_CHECKING:
    from clonedrive.api.server import Server

app = typer.Typer(help="List and swap the models of a running server.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="Name of a stored model.")]
_Guarded = Annotated[bool, plain_flag("--guarded", "Let it steer only after a shadow and a trial.")]
_Wait = Annotated[
    bool, plain_flag("--wait", "Follow the rollout; exit with 1 unless it is promoted.")
]
_EXIT_KEPT_OUT = 1
_SHORT_HASH = 12
_PROGRESS_EVERY_M = 100


@dataclass(frozen=True, kw_only=True)
class ServerFlags:
    server: options.Server = None
    token: Token = None
    token_file: TokenFile = None
    tls_ca: TlsCa = None
    as_json: options.AsJson = False

    def connect(self) -> "Server":
        from clonedrive.api.server import Server

        return Server(self.server, token=self.token, token_file=self.token_file, tls_ca=self.tls_ca)


@app.command("list")
def list_models(
    server: options.Server = None,
    tls_ca: TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store holds, and which model steers."""
    _show(ServerFlags(server=server, tls_ca=tls_ca).connect().models(), as_json)


@app.command()
@with_import_flags()
@with_flags(ServerFlags)
def push(
    flags: ServerFlags,
    import_flags: ImportFlags,
    file: Annotated[Path, typer.Argument(help="An ONNX or Keras file.")],
    name: Annotated[
        str | None, plain_flag("--name", "Name in the store (default: the file's).")
    ] = None,
    shadow: Annotated[bool, plain_flag("--shadow", "Let it see frames, but not steer.")] = False,
    store_only: Annotated[bool, plain_flag("--no-activate", "Only check and store it.")] = False,
    force: Annotated[bool, plain_flag("--force", "Replace a stored model of that name.")] = False,
    guarded: _Guarded = False,
    wait: _Wait = False,
) -> None:
    """Send a model, and let it steer if it passes the checks."""
    catalogue = flags.connect().push(
        file,
        name=name,
        shadow=shadow,
        activate=not store_only,
        force=force,
        guarded=guarded,
        **import_flags,
    )
    _show_change(flags, catalogue, wait and not (shadow or store_only))


@app.command()
@with_flags(ServerFlags)
def activate(
    flags: ServerFlags, name: _Name, guarded: _Guarded = False, wait: _Wait = False
) -> None:
    """Let a stored model steer."""
    _show_change(flags, flags.connect().activate(name, guarded=guarded), wait)


@app.command()
@with_flags(ServerFlags)
def rollback(
    flags: ServerFlags,
    expected: Annotated[
        str | None,
        plain_flag(
            "--expect", "Only if the active model's hash starts with this.", metavar="SHA256"
        ),
    ] = None,
) -> None:
    """End the rollout under way, or go back to the model that steered before this one."""
    _show(flags.connect().rollback(expected), flags.as_json)


@app.command()
@with_flags(ServerFlags)
def remove(flags: ServerFlags, name: _Name) -> None:
    """Delete a stored model that is not in use."""
    _show(flags.connect().remove(name), flags.as_json)


@app.command()
def history(
    server: options.Server = None,
    tls_ca: TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show each change of model, and each refusal, with its reason."""
    changes = ServerFlags(server=server, tls_ca=tls_ca).connect().history()
    if as_json:
        print_json({"changes": changes})
        return
    rows = (
        (
            change["time"],
            change["model"],
            change["sha256"][:_SHORT_HASH],
            change["source"],
            change["outcome"].replace("_", " "),
            change["reason"],
        )
        for change in changes
    )
    print_table(("time", "model", "hash", "by", "outcome", "reason"), rows)


@app.command("shadow")
@with_flags(ServerFlags)
def shadow_model(
    flags: ServerFlags,
    name: Annotated[str | None, typer.Argument(help="Name of a stored model.")] = None,
    off: Annotated[bool, plain_flag("--off", "End shadowing.")] = False,
) -> None:
    """Let a stored model see live frames without steering; the live page shows its path."""
    if bool(name) == off:
        raise UserError("give either a model's name or --off")
    _show(flags.connect().shadow(name), flags.as_json)


def _show_change(flags: ServerFlags, catalogue: dict[str, Any], waits: bool) -> None:
    if not (waits and _candidate_in(catalogue)):
        _show(catalogue, flags.as_json)
        return
    server = flags.connect()
    rollout = catalogue["rollout"]
    told = None
    for rollout in server.follow_rollout(catalogue["rollout"]):
        progress = (
            rollout["step"],
            rollout["metres"] // _PROGRESS_EVERY_M,
            rollout["reason"].startswith("waiting"),
        )
        if progress != told:
            tell([_in_words(rollout)])
        told = progress
    _show(server.models() | {"rollout": rollout}, flags.as_json)
    if rollout["step"] != "promoted":
        raise typer.Exit(_EXIT_KEPT_OUT)


def _show(catalogue: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(catalogue)
        return
    candidate = _candidate_in(catalogue)
    roles = {
        catalogue["previous"]: "previous",
        catalogue["shadow"]: "shadow",
        candidate: "rolling out",
        catalogue["active"]: f"active, on {catalogue['device']}",
    }

    def row(name: str, sha256: str, size_bytes: int, refusal: str) -> tuple[str, ...]:
        state = f"{roles.get(name, '')} {refusal and 'file refused: ' + refusal}"
        return name, f"{size_bytes / MEGABYTE:.1f} MB", sha256[:_SHORT_HASH], state

    print_table(("model", "size", "hash", "state"), (row(**model) for model in catalogue["models"]))
    if candidate:
        print(_in_words(catalogue["rollout"]))
    warn(filter(None, [catalogue["failure"]]))


def _candidate_in(catalogue: dict[str, Any]) -> str:
    rollout = catalogue.get("rollout", {})
    return str(rollout["model"]) if rollout.get("step") in ("shadow", "trial") else ""


def _in_words(rollout: dict[str, Any]) -> str:
    return f"{rollout['model']}: {rollout['step'].replace('_', ' ')}: {rollout['reason']}"
