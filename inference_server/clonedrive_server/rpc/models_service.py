"""The Models service of models.proto."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc
from msgspec.structs import asdict

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.names import check_name, normalised
from clonedrive_core.model_file.transfer import FROM_THE_PAGE, in_chunks
from clonedrive_core.plumbing.access import Access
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
)
from clonedrive_protos.models_pb2_grpc import ModelsServicer
from clonedrive_server.engine import Engine
from clonedrive_server.models.inbox import Inbox
from clonedrive_server.models.manager import Offer, Use
from clonedrive_server.rpc.catalogue import catalogue_of
from clonedrive_server.rpc.statuses import status_of
from clonedrive_server.store.state import Source, Version

_USES: dict[int, Use] = {
    PushChunk.USE_ACTIVATE: "activate",
    PushChunk.USE_SHADOW: "shadow",
    PushChunk.USE_STORE_ONLY: "store",
    PushChunk.USE_GUARDED: "guarded",
    PushChunk.USE_UNGUARDED: "unguarded",
}

_Context = grpc.ServicerContext


class ModelsService(ModelsServicer):
    def __init__(self, engine: Engine, inbox: Inbox, access: Access) -> None:
        self._engine = engine
        self._manager = engine.manager
        self._inbox = inbox
        self._access = access

    def List(self, request: ListRequest, context: _Context) -> Catalogue:
        return self._catalogue()

    def Push(self, chunks: Iterator[PushChunk], context: _Context) -> Catalogue:
        with self._privileged(context):
            first = next(chunks, PushChunk())
            check_name(normalised(first.name))
            source = _source_of(context, "push")
            content = bytearray(first.content)
            for chunk in chunks:
                content += chunk.content
                if len(content) > MAX_MODEL_BYTES:
                    reason = f"it is larger than {MAX_MODEL_BYTES // MEGABYTE} MB"
                    self._manager.refuse(Version(first.name, ""), source, reason)
                    raise BadModelError(f"refused {first.name}: {reason}")
            whole = bytes(content)
            offer = Offer(
                Version.of(first.name, whole), whole, _USES.get(first.use, "store"), source
            )
            self._manager.push(offer, first.replace, context.is_active)
        return self._catalogue()

    def Pull(self, request: ModelName, context: _Context) -> Iterator[PushChunk]:
        with self._privileged(context):
            ledger = self._manager.ledger
            active = self._manager.roles.active.version
            version = ledger.state.find(request.name) if request.name else active
            content = ledger.files.content(version)
        yield from in_chunks(content, version.name)

    def Activate(self, request: ModelName, context: _Context) -> Catalogue:
        with self._privileged(context):
            if request.guarded and request.unguarded:
                raise UserError("a model is either guarded or unguarded")
            use: Use = "guarded" if request.guarded else "activate"
            self._offer_stored(request.name, "unguarded" if request.unguarded else use, context)
        return self._catalogue()

    def Rollback(self, request: RollbackRequest, context: _Context) -> Catalogue:
        with self._privileged(context):
            expected = request.expected_sha256 if request.HasField("expected_sha256") else None
            self._manager.roll_back(expected, _source_of(context))
        return self._catalogue()

    def Shadow(self, request: ModelName, context: _Context) -> Catalogue:
        with self._privileged(context):
            if request.name:
                self._offer_stored(request.name, "shadow", context)
            else:
                self._manager.end_shadow(_source_of(context))
        return self._catalogue()

    def Remove(self, request: ModelName, context: _Context) -> Catalogue:
        with self._privileged(context):
            self._manager.remove(normalised(request.name), _source_of(context))
        return self._catalogue()

    def History(self, request: HistoryRequest, context: _Context) -> Changes:
        entries = self._manager.ledger.state.changes.entries
        return Changes(changes=[Changes.Change(**asdict(change)) for change in entries])

    def _offer_stored(self, name: str, use: Use, context: _Context) -> None:
        offer = self._manager.stored(name, use, _source_of(context))
        self._manager.offer(offer, is_wanted=context.is_active)

    def _catalogue(self) -> Catalogue:
        return catalogue_of(self._engine, self._inbox)

    @contextmanager
    def _privileged(self, context: _Context) -> Iterator[None]:
        """Check the token, catch up with other replicas, and turn errors into statuses."""
        try:
            self._access.check(authorization(context))
            self._manager.ledger.sync(saves_evidence=False)
            yield
        except UserError as error:
            context.abort(status_of(error), one_line(error))
        except grpc.RpcError:
            raise
        except OSError as error:
            context.abort(grpc.StatusCode.INTERNAL, f"the model store failed: {error.strerror}")


def _source_of(context: _Context, otherwise: Source = "command") -> Source:
    return "page" if FROM_THE_PAGE in map(tuple, context.invocation_metadata()) else otherwise
