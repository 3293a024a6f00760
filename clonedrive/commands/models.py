"""`models`: hot swap on a running inference server."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clonedrive import options
from clonedrive.commands.catalogue import print_catalogue, rollout_in_words
from clonedrive.commands.help import CommandsByPurpose
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.options import with_flags
from clonedrive.output import print_json, print_table, tell
from clonedrive_core.model_file.names import cleaned
from clonedrive_core.model_file.transfer import OPEN_STEPS, SHORT_HASH
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_core.plumbing.flags import (
    TlsCa,
    Token,
    TokenFile,
    plain_flag,
)

if TYPE_CHECKING:
    from clonedrive.api.server import Server

app = typer.Typer(
    help="List and swap the models of a running server.",
    no_args_is_help=True,
    cls=CommandsByPurpose,
)
_Name = Annotated[str, typer.Argument(help="Name of a stored model, or the start of its hash.")]
_EXIT_KEPT_OUT = 1
_EXIT_TIMED_OUT = 3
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


@dataclass(frozen=True, kw_only=True)
class _SwapFlags(ServerFlags):
    guarded: Annotated[
        bool, plain_flag("--guarded", "Let it steer only after a shadow and a trial on one car.")
    ] = False
    unguarded: Annotated[
        bool, plain_flag("--unguarded", "Skip probation, and insist on a model that was kept out.")
    ] = False
    wait: Annotated[
        bool, plain_flag("--wait", "Wait for the verdict; exit with 1 unless it is promoted.")
    ] = False
    timeout_s: Annotated[
        float | None,
        plain_flag(
            "--timeout", "Stop waiting after this, and exit with 3.", min=0, metavar="SECONDS"
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.timeout_s is not None and not self.wait:
            raise UserError("--timeout is for --wait")


@app.command("list")
def list_models(
    server: options.Server = None,
    tls_ca: TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show each stored version with its record, and which one steers."""
    _show(ServerFlags(server=server, tls_ca=tls_ca).connect().models(), as_json)


@app.command()
@with_import_flags()
@with_flags(_SwapFlags)
def push(
    flags: _SwapFlags,
    import_flags: ImportFlags,
    file: Annotated[Path, typer.Argument(help="An ONNX or Keras file.")],
    name: Annotated[
        str | None, plain_flag("--name", "Name in the store (default: the file's).")
    ] = None,
    shadow: Annotated[bool, plain_flag("--shadow", "Let it see frames, but not steer.")] = False,
    store_only: Annotated[bool, plain_flag("--no-activate", "Only check and store it.")] = False,
    force: Annotated[
        bool, plain_flag("--force", "Add it as a new version, if the name is taken.")
    ] = False,
) -> None:
    """Send a model, and let it steer on probation if it passes the checks."""
    catalogue = flags.connect().push(
        file,
        name=name,
        shadow=shadow,
        activate=not store_only,
        force=force,
        guarded=flags.guarded,
        unguarded=flags.unguarded,
        **import_flags,
    )
    if shadow or store_only:
        _show(catalogue, flags.as_json)
    else:
        _show_swap(flags, catalogue)


@app.command()
@with_flags(_SwapFlags)
def activate(flags: _SwapFlags, name: _Name) -> None:
    """Let a stored model steer, on probation."""
    server = flags.connect()
    _show_swap(flags, server.activate(name, guarded=flags.guarded, unguarded=flags.unguarded))


@app.command()
@with_flags(ServerFlags)
def pull(
    flags: ServerFlags,
    name: Annotated[
        str | None, typer.Argument(help="Name or hash of a stored model (default: the active one).")
    ] = None,
    target: Annotated[
        Path | None, plain_flag("--out", "File to write (default NAME.onnx).")
    ] = None,
    force: options.Force = False,
) -> None:
    """Fetch a stored model's file."""
    server = flags.connect()
    name = name or server.models()["active"]
    content = server.pull(name)
    target = target or Path(f"{cleaned(name.removesuffix('.onnx'))}.onnx")
    check_output(target, force)
    write_atomically(target, content)
    if flags.as_json:
        print_json({"model": str(target), "sha256": hashlib.sha256(content).hexdigest()})
    else:
        print(f"Wrote {target}")


@app.command()
@with_flags(ServerFlags)
def rollback(
    flags: ServerFlags,
    expected: Annotated[
        str | None,
        plain_flag(
            "--expect", "Only if the hash of that model starts with this.", metavar="SHA256"
        ),
    ] = None,
) -> None:
    """End the guarded rollout, or go back to the model that steered before this one."""
    _show(flags.connect().rollback(expected), flags.as_json)


@app.command()
@with_flags(ServerFlags)
def remove(flags: ServerFlags, name: _Name) -> None:
    """Delete every version of a name, or the one with a hash. None may be in use."""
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
            change["sha256"][:SHORT_HASH],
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


def _show_swap(flags: _SwapFlags, catalogue: dict[str, Any]) -> None:
    rollout = catalogue.get("rollout", {})
    if not (flags.wait and rollout.get("step") in OPEN_STEPS):
        _show(catalogue, flags.as_json)
        return
    server = flags.connect()
    timeout_s = math.inf if flags.timeout_s is None else flags.timeout_s
    told = None
    for rollout in server.follow_rollout(catalogue["rollout"], timeout_s):
        is_waiting = rollout["reason"].startswith("waiting")
        progress = rollout["step"], rollout["metres"] // _PROGRESS_EVERY_M, is_waiting
        if progress != told:
            tell([rollout_in_words(rollout)])
        told = progress
    _show(server.models() | {"rollout": rollout}, flags.as_json)
    if rollout["step"] in OPEN_STEPS:
        tell([f"There is no verdict after {timeout_s:g} s. The rollout goes on."])
        raise typer.Exit(_EXIT_TIMED_OUT)
    if rollout["step"] != "promoted":
        raise typer.Exit(_EXIT_KEPT_OUT)


def _show(catalogue: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(catalogue)
    else:
        print_catalogue(catalogue)
