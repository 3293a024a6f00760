"""The live page's calls to the inference server and the controller."""

from collections.abc import Callable
from typing import Any, TypeVar

import grpc
from flask import request

from clonedrive_core.model_file.transfer import FROM_THE_PAGE
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.rpc.client import as_dict, as_user_errors, bearer
from clonedrive_gateway.page.live_view import Json
from clonedrive_gateway.transport.workers import Worker

T = TypeVar("T")

_LOOK_TIMEOUT_S = 1.0  # The page asks again, and must not wait on a frozen service.
_CHANGE_TIMEOUT_S = 60.0  # A large model is loaded and tried before it is taken.


class BackEndCalls:
    def __init__(self, worker: Worker, access: Access) -> None:
        self._worker = worker
        self._metadata = (*bearer(access.token), FROM_THE_PAGE)

    def look(self, method: Callable[..., T], message: object) -> T | None:
        """Return the reply, or None if there is none in time."""

        def call() -> T | None:
            try:
                return method(message, timeout=_LOOK_TIMEOUT_S)
            except grpc.RpcError:
                return None

        return self._worker.blocking(call)

    def change(self, service: str, method: Callable[..., Any], message: object) -> Json:
        with as_user_errors(service):
            reply = self._worker.blocking(
                lambda: method(message, timeout=_CHANGE_TIMEOUT_S, metadata=self._metadata)
            )
        return as_dict(reply)


def posted(key: str) -> Any:
    """Return a field of the request's JSON, or None."""
    body = request.get_json(silent=True)
    return body.get(key) if isinstance(body, dict) else None
