"""Asking a running inference server, and changing its models."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc

from clonedrive.api.inputs.import_warnings import repeat_import_warnings
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path, is_to_import, model_path
from clonedrive.launcher.discovery import address_of
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.transfer import OPEN_STEPS, in_chunks
from clonedrive_core.plumbing.access import resolve_token
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import check_size, read_bytes
from clonedrive_core.plumbing.rpc.client import (
    NoAnswerError,
    as_dict,
    as_user_errors,
    bearer,
    open_channel,
)
from clonedrive_protos.models_pb2 import (
    HistoryRequest,
    ListRequest,
    ModelName,
    PushChunk,
    RollbackRequest,
)
from clonedrive_protos.models_pb2_grpc import ModelsStub
from clonedrive_protos.steering_pb2 import SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub

if TYPE_CHECKING:
    from clonedrive.api.inputs.frames import Frame

_TIMEOUT_S = 120.0  # The largest model takes a while to send, check and warm.
_POLL_S = 0.25
_RESTART_PATIENCE_S = 30.0
_FORGOTTEN = {"step": "cancelled", "reason": "many others have come since; see the history"}


class Server:
    """A client of a running inference server.

    By default the one that `clonedrive up` started. Each change returns what `models` does.
    """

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
        self._steering: SteeringStub | None = None  # Kept: connecting costs more than a frame.

    def __repr__(self) -> str:
        return f"<Server at {self.address}>"

    def steer(self, frame: "Frame") -> float:
        """Return the active model's steering. Pixels are sent as a JPEG of high quality."""
        from clonedrive.api.inputs.frames import pixels_of, stored_or_pixels
        from clonedrive_core.recording.frames import encode_jpeg, is_jpeg

        jpeg = stored_or_pixels(frame)
        if not (isinstance(jpeg, bytes) and is_jpeg(jpeg)):
            jpeg = encode_jpeg(pixels_of(jpeg), quality=100)
        request = SteerRequest(jpeg=jpeg)
        if self._steering:
            # After a restart of the server, a kept channel fails for a moment. A new one does not.
            with suppress(NoAnswerError), self._as_user_errors():
                return self._steering.Steer(request, timeout=_TIMEOUT_S).steering
        stub = SteeringStub(open_channel(self.address, self._tls_ca))
        self._steering = stub
        with self._as_user_errors():
            return stub.Steer(request, timeout=_TIMEOUT_S).steering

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
        guarded: bool = False,
        unguarded: bool = False,
        **import_flags: Any,
    ) -> dict[str, Any]:
        """Send a model. If it passes the checks it steers on probation, or with `shadow` watches.

        With `guarded` it must first pass a shadow and a trial. `follow_rollout` waits for the
        verdict. With `unguarded` it has no probation, and steers even if it was kept out.
        """
        check_keywords(import_flags, self.push)
        uses = {
            PushChunk.USE_GUARDED: guarded,
            PushChunk.USE_UNGUARDED: unguarded,
            PushChunk.USE_SHADOW if shadow else PushChunk.USE_STORE_ONLY: shadow or not activate,
        }
        use, *others = [use for use, is_asked in uses.items() if is_asked] or [
            PushChunk.USE_ACTIVATE
        ]
        if others:
            raise UserError("a model is either guarded, or unguarded, or does not steer")
        path = model_path(model)
        if import_flags or is_to_import(path) or _has_script(path):
            from clonedrive.api.models import load_model

            content = load_model(model, **import_flags).content
        else:  # The server checks it.
            content = read_bytes(path, MAX_MODEL_BYTES)
            repeat_import_warnings(path.name, content)
        name = one_line(path.stem if name is None else name)
        first = PushChunk(name=name, use=use, replace=force)
        return self._call("Push", itertools.chain([first], in_chunks(content)))

    def pull(self, name: str | None = None) -> bytes:
        """Return the file of the model with that name or hash, or else of the active one."""
        content = bytearray()
        with self._connected() as channel:
            asking = ModelsStub(channel).Pull
            for chunk in asking(
                ModelName(name=one_line(name or "")), timeout=_TIMEOUT_S, metadata=self._credentials
            ):
                content += chunk.content
                check_size("the model", len(content), MAX_MODEL_BYTES)
        return bytes(content)

    def activate(
        self, name: str, *, guarded: bool = False, unguarded: bool = False
    ) -> dict[str, Any]:
        return self._call(
            "Activate", ModelName(name=one_line(name), guarded=guarded, unguarded=unguarded)
        )

    def shadow(self, name: str | None) -> dict[str, Any]:
        """Make a stored model the shadow. None ends that."""
        return self._call("Shadow", ModelName(name=one_line(name or "")))

    def rollback(self, expected_sha256: str | None = None) -> dict[str, Any]:
        """End the guarded rollout, or else go back a model. With a hash, only if it is that one."""
        return self._call("Rollback", RollbackRequest(expected_sha256=expected_sha256))

    def remove(self, name: str) -> dict[str, Any]:
        return self._call("Remove", ModelName(name=one_line(name)))

    def history(self) -> list[dict[str, str]]:
        """Return the changes and the refusals, oldest first, as `models history --json` does."""
        changes: list[dict[str, str]] = self._call("History", HistoryRequest())["changes"]
        return changes

    def follow_rollout(
        self, rollout: dict[str, Any], timeout_s: float = math.inf
    ) -> Iterator[dict[str, Any]]:
        """Yield the `rollout` that a change returned, and each new state of it.

        That stops when it ends, or at the timeout, which leaves it under way.
        """
        yield rollout
        began_s = time.monotonic()
        heard_s = began_s
        while rollout["step"] in OPEN_STEPS and time.monotonic() - began_s < timeout_s:
            time.sleep(_POLL_S)
            try:
                known = {other["id"]: other for other in self.models()["rollouts"]}
            except UserError:
                if time.monotonic() - heard_s > _RESTART_PATIENCE_S:
                    raise
                continue
            heard_s = time.monotonic()
            latest = known.get(rollout["id"], rollout | _FORGOTTEN)
            if latest != rollout:
                rollout = latest
                yield rollout

    def _call(self, method: str, request: object) -> dict[str, Any]:
        with self._connected() as channel:
            call = getattr(ModelsStub(channel), method)
            return as_dict(call(request, timeout=_TIMEOUT_S, metadata=self._credentials))

    @contextmanager
    def _connected(self) -> Iterator[grpc.Channel]:
        with open_channel(self.address, self._tls_ca) as channel, self._as_user_errors():
            yield channel

    def _as_user_errors(self) -> AbstractContextManager[None]:
        return as_user_errors(f"the inference server at {self.address}")


def _has_script(path: Path) -> bool:
    """Tell whether a script lies near an ONNX file, which may then need its preprocessing."""
    from clonedrive_trainer.importing.scripts.search import scripts_near

    return any(scripts_near(path))
