"""A two-way gRPC call that runs on its caller's thread alone.

grpcio's own streams pass each message through two more Python threads, which cost the gateway a
third of its time. This is the layer beneath, on which grpcio builds its blocking unary calls. It is
private to grpcio, so `call.py` uses it only with the releases that it was tested with.
"""

from typing import Any, Generic, TypeVar

import grpc
from grpc._cython import cygrpc  # type: ignore[attr-defined]

Request = TypeVar("Request", contravariant=True)
Reply = TypeVar("Reply", covariant=True)

_NO_FLAGS = 0
_CODES = {code.value[0]: code for code in grpc.StatusCode}


class DirectCall(Generic[Request, Reply]):
    """A `Call`, as `call.py` defines it."""

    def __init__(self, method: Any, metadata: tuple[tuple[str, str], ...]) -> None:
        """Start a call of a stub's stream-to-stream method."""
        self._method = method
        self._status = cygrpc.ReceiveStatusOnClientOperation(_NO_FLAGS)
        start_to_end = (
            cygrpc.SendInitialMetadataOperation(metadata, _NO_FLAGS),
            cygrpc.ReceiveInitialMetadataOperation(_NO_FLAGS),
            self._status,
        )
        self._call = self._method._channel.segregated_call(
            cygrpc.PropagationConstants.GRPC_PROPAGATE_DEFAULTS,
            self._method._method,
            *(None,) * 4,  # No host, deadline, metadata or credentials of its own.
            [(start_to_end, self._status)],
        )
        self._awaited = {self._status}

    def send(self, request: Request) -> None:
        self._reply = cygrpc.ReceiveMessageOperation(_NO_FLAGS)
        sending = cygrpc.SendMessageOperation(self._method._request_serializer(request), _NO_FLAGS)
        if self._call.operate((sending, self._reply), self._reply):
            self._awaited.add(self._reply)

    def receive(self) -> Reply | None:
        while self._reply in self._awaited:
            self._await_one()
        message = self._reply.message()
        return None if message is None else self._method._response_deserializer(message)

    def cancel(self) -> None:
        self._call.cancel(cygrpc.StatusCode.cancelled, "cancelled")

    def close(self) -> tuple[grpc.StatusCode, str]:
        while self._awaited:
            self._await_one()
        return _CODES.get(self._status.code(), grpc.StatusCode.UNKNOWN), self._status.details()

    def _await_one(self) -> None:
        # Ctrl-C in the wait frees the call, and nothing of it may be awaited after that.
        awaited = self._awaited
        self._awaited = set()
        self._awaited = awaited - {self._call.next_event().tag}
