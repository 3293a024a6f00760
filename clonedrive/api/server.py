"""Asking a running inference server, and changing its models."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import grpc

from clonedrive.api.inputs.paths import PathLike, as_path, is_to_import, model_path
from clonedrive.launcher.discovery import address_of
from plumbing.access import resolve_token
from plumbing.errors import one_line
from plumbing.files import check_size, read_bytes
from plumbing.rpc.client import as_dict, as_user_errors, bearer, open_channel
from protos.limits import MAX_MODEL_BYTES
from protos.models_pb2 import ListRequest, ModelName, PushChunk, RollbackRequest
from protos.models_pb2_grpc import ModelsStub
from protos.steering_pb2 import SteerRequest
from protos.steering_pb2_grpc import SteeringStub
from protos.transfer import in_chunks

if TYPE_CHECKING:
    from clonedrive.api.inputs.frames import Frame

_TIMEOUT_S = 120.0  # The largest model takes a while to send, check and warm.


class Server:
    """By default the one that `clonedrive up` started. Each change returns what `models` does."""

    def __init__(
        self,
        address: str | None = None,
        *,
        token: str | None = None,
        token_file: PathLike | None = None,
        tls_ca: PathLike | None = None,
    ) -> None:
        self.address = address or address_of("inference")
        self._credentials = bearer(
            resolve_token(token, as_path(token_file) if token_file else None)
        )
        self._tls_ca = as_path(tls_ca) if tls_ca else None

    def __repr__(self) -> str:
        return f"<Server at {self.address}>"

    def steer(self, frame: "Frame") -> float:
        """As `Model.steer`, by the active model. Pixels are sent as a JPEG of high quality."""
        from clonedrive.api.inputs.frames import pixels_of, stored_or_pixels
        from recording.frames import encode_jpeg, is_jpeg

        jpeg = stored_or_pixels(frame)
        if not (isinstance(jpeg, bytes) and is_jpeg(jpeg)):
            jpeg = encode_jpeg(pixels_of(jpeg), quality=100)
        with self._connected() as channel:
            return SteeringStub(channel).Steer(SteerRequest(jpeg=jpeg), timeout=_TIMEOUT_S).steering

    def models(self) -> dict[str, Any]:
        """What the store holds, with the names of the `active`, `previous` and `shadow` model."""
        return self._call("List", ListRequest())

    def push(
        self,
        model: PathLike,
        *,
        name: str | None = None,
        shadow: bool = False,
        activate: bool = True,
        force: bool = False,
        **import_flags: Any,
    ) -> dict[str, Any]:
        """Send a model. If it passes the checks it steers, or with `shadow` only watches."""
        path = model_path(model)
        if import_flags or is_to_import(path):
            from clonedrive.api.models import load_model

            content = load_model(model, **import_flags).content
        else:  # The server checks it.
            content = read_bytes(path, MAX_MODEL_BYTES)
        use = PushChunk.USE_ACTIVATE if activate else PushChunk.USE_STORE_ONLY
        name = one_line(path.stem if name is None else name)
        first = PushChunk(name=name, use=PushChunk.USE_SHADOW if shadow else use, replace=force)
        return self._call("Push", itertools.chain([first], in_chunks(content)))

    def pull(self) -> bytes:
        """The active model's file."""
        content = bytearray()
        with self._connected() as channel:
            asking = ModelsStub(channel).Pull
            for chunk in asking(ModelName(), timeout=_TIMEOUT_S, metadata=self._credentials):
                content += chunk.content
                check_size("the model", len(content), MAX_MODEL_BYTES)
        return bytes(content)

    def activate(self, name: str) -> dict[str, Any]:
        return self._call("Activate", ModelName(name=one_line(name)))

    def shadow(self, name: str | None) -> dict[str, Any]:
        """None ends it."""
        return self._call("Shadow", ModelName(name=one_line(name or "")))

    def rollback(self) -> dict[str, Any]:
        return self._call("Rollback", RollbackRequest())

    def _call(self, method: str, request: object) -> dict[str, Any]:
        with self._connected() as channel:
            call = getattr(ModelsStub(channel), method)
            return as_dict(call(request, timeout=_TIMEOUT_S, metadata=self._credentials))

    @contextmanager
    def _connected(self) -> Iterator[grpc.Channel]:
        with (
            open_channel(self.address, self._tls_ca) as channel,
            as_user_errors(f"the inference server at {self.address}"),
        ):
            yield channel
