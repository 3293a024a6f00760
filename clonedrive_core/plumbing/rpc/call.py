"""A two-way gRPC call whose `send` and `receive` take turns, by the quickest way that is safe."""

import queue
from typing import Any, Generic, Protocol, TypeVar

import grpc

Request = TypeVar("Request", contravariant=True)
Reply = TypeVar("Reply", covariant=True)
Metadata = tuple[tuple[str, str], ...]

# Add a release once tests/core/plumbing/rpc/test_grpc_stream.py passes with it.
DIRECT_RELEASES = ("1.76", "1.78", "1.80", "1.81", "1.82", "1.83", "1.84", "1.85", "1.86")


class Call(Protocol[Request, Reply]):
    """A two-way gRPC call. `close` comes last. Any thread may `cancel`."""

    def send(self, request: Request) -> None: ...

    def receive(self) -> Reply | None:
        """Return the next reply. None once the call has ended; `close` then says why."""

    def cancel(self) -> None: ...

    def close(self) -> tuple[grpc.StatusCode, str]:
        """Wait for the call's end, which frees it, and return its status."""


def open_call(
    method: "grpc.StreamStreamMultiCallable[Request, Reply]", metadata: Metadata = ()
) -> Call[Request, Reply]:
    if ".".join(grpc.__version__.split(".")[:2]) not in DIRECT_RELEASES:
        return PublicCall(method, metadata)
    from clonedrive_core.plumbing.rpc.direct_call import DirectCall

    return DirectCall(method, metadata)


class PublicCall(Generic[Request, Reply]):
    """Works with any grpcio. It costs a thread for each call, and two hand-overs a message."""

    def __init__(self, method: Any, metadata: Metadata) -> None:
        self._requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._call = method(iter(self._requests.get, None), metadata=metadata)

    def send(self, request: Request) -> None:
        self._requests.put(request)

    def receive(self) -> Reply | None:
        try:
            return next(self._call, None)
        except grpc.RpcError:
            return None

    def cancel(self) -> None:
        self._call.cancel()

    def close(self) -> tuple[grpc.StatusCode, str]:
        self._requests.put(None)
        return self._call.code(), self._call.details()
