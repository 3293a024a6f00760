"""The Models service of protos/clonedrive_protos/models.proto."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import grpc

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.transfer import FROM_THE_PAGE, in_chunks
from clonedrive_core.plumbing.access import Access, NotAllowedError
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.rpc.host import authorization
from clonedrive_protos.models_pb2 import (
    Catalogue,
    Changes,
    HistoryRequest,
    ListRequest,
    ModelName,
    PushChunk,
    RollbackRequest,
    Rollout,
)
from clonedrive_protos.models_pb2_grpc import ModelsServicer
from clonedrive_server.engine import Engine
from clonedrive_server.models.history import Source
from clonedrive_server.models.manager import ModelManager, UnknownModelError, Use
from clonedrive_server.models.store import BUNDLED, Version, check_name
from clonedrive_server.models.watcher import StoreWatcher

_USES: dict[int, Use] = {
    PushChunk.USE_ACTIVATE: "activate",
    PushChunk.USE_SHADOW: "shadow",
    PushChunk.USE_STORE_ONLY: "store",
    PushChunk.USE_GUARDED: "guarded",
}
_STATUS: dict[type[Exception], grpc.StatusCode] = {
    NotAllowedError: grpc.StatusCode.UNAUTHENTICATED,
    UnknownModelError: grpc.StatusCode.NOT_FOUND,
    BadModelError: grpc.StatusCode.INVALID_ARGUMENT,
}
log = logging.getLogger(__name__)


class ModelsService(ModelsServicer):
    def __init__(
        self,
        manager: ModelManager,
        watcher: StoreWatcher,
        access: Access,
        engine: Engine,
    ) -> None:
        self._manager = manager
        self._watcher = watcher
        self._access = access
        self._engine = engine

    def List(self, request: ListRequest, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            return self._catalogue()

    def Push(self, chunks: Iterator[PushChunk], context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            first = next(chunks, PushChunk())
            check_name(first.name)
            source = _source_of(context, "push")
            content = bytearray(first.content)
            for chunk in chunks:
                content += chunk.content
                if len(content) > MAX_MODEL_BYTES:
                    reason = f"it is larger than {MAX_MODEL_BYTES // MEGABYTE} MB"
                    self._manager.refuse(Version(first.name, ""), source, reason)
                    raise BadModelError(f"refused {first.name}: {reason}")
            use = _USES.get(first.use, "store")
            self._manager.push(first.name, bytes(content), use, first.replace, source)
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
            self._manager.choose(
                request.name, "guarded" if request.guarded else "activate", _source_of(context)
            )
            return self._catalogue()

    def Rollback(self, request: RollbackRequest, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            expected = request.expected_sha256 if request.HasField("expected_sha256") else None
            self._manager.rollback(expected, _source_of(context))
            return self._catalogue()

    def Shadow(self, request: ModelName, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            if request.name:
                self._manager.choose(request.name, "shadow", _source_of(context))
            else:
                self._manager.end_shadow(_source_of(context))
            return self._catalogue()

    def Remove(self, request: ModelName, context: grpc.ServicerContext) -> Catalogue:
        with _as_status(context):
            self._access.check(authorization(context))
            self._manager.remove(request.name, _source_of(context))
            return self._catalogue()

    def History(self, request: HistoryRequest, context: grpc.ServicerContext) -> Changes:
        with _as_status(context):
            return Changes(
                changes=[Changes.Change(**change) for change in self._manager.store.state().changes]
            )

    def _catalogue(self) -> Catalogue:
        store = self._manager.store
        active = self._manager.active
        shadow = self._manager.shadow
        state = store.state()

        def kept(*versions: Version | None) -> dict[str, Catalogue.Model]:
            return {
                version.name: Catalogue.Model(
                    name=version.name, sha256=version.sha256, size_bytes=store.size_bytes(version)
                )
                for version in versions
                if version
            }

        models = kept(BUNDLED, *state.history)
        for name, path in store.files().items():
            shown = one_line(name)  # A file's name need not be valid text.
            with suppress(FileNotFoundError):
                size_bytes = min(path.stat().st_size, 2**32 - 1)
                models[shown] = Catalogue.Model(
                    name=shown, sha256=state.seen.get(name, ""), size_bytes=size_bytes
                )
        models |= kept(state.candidate, state.shadow, active.version)
        for name, refusal in self._watcher.refusals.items():
            if one_line(name) in models:
                models[one_line(name)].refusal = refusal
        catalogue = Catalogue(
            models=[models[name] for name in sorted(models)],
            active=active.version.name,
            previous=state.history[-1].name if state.history else "",
            shadow=shadow.version.name if shadow else "",
            device=active.model.device,
        )
        if rollout := state.rollout:
            catalogue.rollout.CopyFrom(
                Rollout(
                    id=rollout.id,
                    model=rollout.model,
                    sha256=rollout.sha256,
                    step=rollout.step,
                    reason=rollout.reason,
                    metres=rollout.driving.metres,
                    trial_metres=rollout.trial_metres,
                )
            )
        catalogue.failure = self._engine.guard.failure
        catalogue.road_monitor = self._engine.road.status
        return catalogue


def _source_of(context: grpc.ServicerContext, otherwise: Source = "command") -> Source:
    return "page" if FROM_THE_PAGE in map(tuple, context.invocation_metadata()) else otherwise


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
