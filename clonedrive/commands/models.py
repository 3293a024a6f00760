"""`models`: hot swap on a running inference server."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.options import plain
from clonedrive.output import print_json, print_table
from plumbing.errors import UserError, one_line
from plumbing.files import MEGABYTE, read_bytes

_TIMEOUT_S = 120.0

app = typer.Typer(help="List and swap the models of a running server.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="As `models list` shows it.")]


@app.command("list")
def list_models(
    server: options.Server = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store holds, and which model steers."""
    from protos.models_pb2 import ListRequest

    _call("List", ListRequest(), server, None, None, tls_ca, as_json)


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
    from model_file.contract import MAX_MODEL_BYTES
    from protos.models_pb2 import PushChunk

    content = read_bytes(file, MAX_MODEL_BYTES)
    use = PushChunk.USE_STORE_ONLY if store_only else PushChunk.USE_ACTIVATE
    use = PushChunk.USE_SHADOW if shadow else use
    first = PushChunk(name=one_line(file.stem if name is None else name), use=use, replace=force)

    def chunks() -> Iterator[PushChunk]:
        yield first
        for start in range(0, len(content), MEGABYTE):
            yield PushChunk(content=content[start : start + MEGABYTE])

    _call("Push", chunks(), server, token, token_file, tls_ca, as_json)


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
    from protos.models_pb2 import ModelName

    _call("Activate", ModelName(name=one_line(name)), server, token, token_file, tls_ca, as_json)


@app.command()
def rollback(
    server: options.Server = None,
    token: options.Token = None,
    token_file: options.TokenFile = None,
    tls_ca: options.TlsCa = None,
    as_json: options.AsJson = False,
) -> None:
    """Go back to the model that steered before this one."""
    from protos.models_pb2 import RollbackRequest

    _call("Rollback", RollbackRequest(), server, token, token_file, tls_ca, as_json)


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
    """Let a stored model see live frames without steering; its disagreement is a metric."""
    from protos.models_pb2 import ModelName

    if bool(name) == off:
        raise UserError("give either a model's name or --off")
    _call(
        "Shadow", ModelName(name=one_line(name or "")), server, token, token_file, tls_ca, as_json
    )


def _call(
    method: str,
    request: object,
    server: str | None,
    token: str | None,
    token_file: Path | None,
    tls_ca: Path | None,
    as_json: bool,
) -> None:
    from clonedrive.whereabouts import address_of
    from plumbing.access import resolve_token
    from plumbing.grpc_client import as_dict, bearer, in_plain_words, open_channel
    from protos.models_pb2_grpc import ModelsStub

    server = server or address_of("inference")
    credentials = bearer(resolve_token(token, token_file))
    with (
        open_channel(server, tls_ca) as channel,
        in_plain_words(f"the inference server at {server}"),
    ):
        call = getattr(ModelsStub(channel), method)
        catalogue = call(request, timeout=_TIMEOUT_S, metadata=credentials)
    if as_json:
        print_json(as_dict(catalogue))
        return
    roles = {
        catalogue.previous: "previous",
        catalogue.shadow: "shadow",
        catalogue.active: f"active, on {catalogue.device}",
    }
    print_table(
        ("model", "size", "state"),
        (
            (
                model.name,
                f"{model.size_bytes / MEGABYTE:.1f} MB",
                f"{roles.get(model.name, '')} {model.refusal and 'file refused: ' + model.refusal}",
            )
            for model in catalogue.models
        ),
    )
