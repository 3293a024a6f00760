"""The routes under /api/models, which pass the page's changes on to the inference server."""

from functools import partial

from flask import Flask, request

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.rpc.client import as_dict
from clonedrive_gateway.page.back_end_calls import BackEndCalls, posted
from clonedrive_gateway.page.live_view import Json
from clonedrive_gateway.page.upload import Upload
from clonedrive_protos.models_pb2 import (
    Catalogue,
    HistoryRequest,
    ListRequest,
    ModelName,
    RollbackRequest,
)
from clonedrive_protos.models_pb2_grpc import ModelsStub


def add_model_routes(app: Flask, models: ModelsStub, calls: BackEndCalls) -> None:
    change = partial(calls.change, "the inference server")

    @app.get("/api/models/history")
    def history() -> tuple[Json, int]:
        changes = calls.look(models.History, HistoryRequest())
        if changes is None:
            return {"error": "the inference server does not answer"}, 503
        return as_dict(changes), 200

    @app.post("/api/models")
    def add_model() -> Json:
        sent = Upload(request)
        stored = calls.look(models.List, ListRequest()) or Catalogue()
        return change(models.Push, sent.chunks(stored)) | {"added_as": sent.name}

    @app.post("/api/models/activate")
    def activate() -> Json:
        how = {key: posted(key) is True for key in ("guarded", "unguarded")}
        wanted = ModelName(name=_text("name"), **how)
        return change(models.Activate, wanted)

    @app.post("/api/models/shadow")
    def shadow() -> Json:
        return change(models.Shadow, ModelName(name=_text("name")))

    @app.post("/api/models/rollback")
    def rollback() -> Json:
        expected = None if posted("expected_sha256") is None else _text("expected_sha256")
        return change(models.Rollback, RollbackRequest(expected_sha256=expected))


def _text(key: str) -> str:
    value = posted(key)
    if not isinstance(value, str) or not value.isprintable():
        raise UserError(f"{key} must be a model's {'name' if key == 'name' else 'hash'}")
    return value
