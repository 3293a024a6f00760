"""The Models service of protos/models.proto."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from inference_server import metrics
from inference_server.models.manager import ModelManager, UnknownModelError, Use
from inference_server.models.store import BUNDLED, check_name
from inference_server.models.watcher import StoreWatcher
from model_file.contract import MAX_MODEL_BYTES, BadModelError
from plumbing.access import Access, NotAllowedError
from plumbing.errors import UserError, one_line
from plumbing.files import MEGABYTE
from plumbing.rpc.host import authorization
from protos.models_pb2 import Catalogue, ListRequest, ModelName, PushChunk, RollbackRequest
from protos.models_pb2_grpc import ModelsServicer
from protos.transfer import in_chunks

_USES: dict[int, Use] = {
    PushChunk.USE_ACTIVATE: "activate",
    PushChunk.USE_SHADOW: "shadow",
    PushChunk.USE_STORE_ONLY: "store",
}
_STATUS: dict[type[Exception], grpc.StatusCode] = {
    NotAllowedError: grpc.StatusCode.UNAUTHENTICATED,
    UnknownModelError: grpc.StatusCode.NOT_FOUND,
    BadModelError: grpc.StatusCode.INVALID_ARGUMENT,
}
log = logging.getLogger(__name__)


class ModelsService(ModelsServicer):
    def __init__(self, manager: ModelManager, watcher: StoreWatcher, access: Access) -> None:
        self._manager = manager
        self._watcher = watcher
        self._access = access

    def List(self, request: ListRequest, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            return self._catalogue()

    def Push(self, chunks: Iterator[PushChunk], context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            first = next(chunks, PushChunk())
            check_name(first.name)
            content = bytearray(first.content)
            for chunk in chunks:
                content += chunk.content
                if len(content) > MAX_MODEL_BYTES:
                    metrics.REFUSED.inc()
                    limit_mb = MAX_MODEL_BYTES // MEGABYTE
                    raise BadModelError(f"refused {first.name}: it is larger than {limit_mb} MB")
            use = _USES.get(first.use, "store")
            self._manager.push(first.name, bytes(content), use, first.replace)
            return self._catalogue()

    def Pull(self, request: ModelName, context: grpc.ServicerContext) -> Iterator[PushChunk]:
        with _as_status(context):
            self._access.check(authorization(context))
            manager = self._manager
            active = self._manager.active.version
            version, content = (
                manager.find(request.name)
                if request.name
                else (active, manager.store.content(active))
            )
        yield from in_chunks(content, version.name)

    def Activate(self, request: ModelName, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            self._manager.choose(request.name, "activate")
            return self._catalogue()

    def Rollback(self, request: RollbackRequest, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            self._manager.rollback()
            return self._catalogue()

    def Shadow(self, request: ModelName, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            if request.name:
                self._manager.choose(request.name, "shadow")
            else:
                self._manager.end_shadow()
            return self._catalogue()

    def _catalogue(self) -> Catalogue:
        store = self._manager.store
        active = self._manager.active
        shadow = self._manager.shadow
        state = store.state()
        models = {
            kept.name: Catalogue.Model(
                name=kept.name, sha256=kept.sha256, size_bytes=store.size_bytes(kept)
            )
            for kept in (BUNDLED, *state.history, state.shadow, active.version)
            if kept
        }
        for name, path in store.files().items():
            shown = one_line(name)  # A file's name need not be valid text.
            models[shown] = Catalogue.Model(
                name=shown,
                sha256=state.seen.get(name, ""),
                size_bytes=min(path.stat().st_size, 2**32 - 1),
                refusal=self._watcher.refusals.get(name, ""),
            )
        return Catalogue(
            models=[models[name] for name in sorted(models)],
            active=active.version.name,
            previous=state.history[-1].name if state.history else "",
            shadow=shadow.version.name if shadow else "",
            device=active.model.device,
        )


@contextmanager
def _as_status(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        log.warning("%s", one_line(error))
        context.abort(
            _STATUS.get(type(error), grpc.StatusCode.FAILED_PRECONDITION), one_line(error)
        )
    except grpc.RpcError:
        raise
    except OSError as error:
        context.abort(grpc.StatusCode.INTERNAL, f"the model store failed: {error.strerror}")
