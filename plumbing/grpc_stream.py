"""A gRPC stream used as a fast call: one request, one reply, each with its own deadline.

A message on an open stream costs half as much as a unary call. But gRPC has no deadline for one
message, so a watchdog cancels the stream when a reply is late, and the next request reopens it.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Generic, TypeVar

import grpc

from plumbing.errors import FrameFault, one_line

Request = TypeVar("Request")
Reply = TypeVar("Reply")

_WATCH_EVERY_S = 0.025


class Exchange(Generic[Request, Reply]):
    """For one caller at a time: `send`, then `receive`."""

    def __init__(self, method: Callable[[Iterator[Request]], Any], timeout_s: float) -> None:
        self._method, self._timeout_s = method, timeout_s
        self._call: Any = None
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._deadline_s = 0.0

    def send(self, request: Request) -> None:
        self._request, self._deadline_s = request, time.monotonic() + self._timeout_s
        self._put()

    def receive(self) -> Reply:
        """Raises a `FrameFault` whose cause is "late", "overloaded" or "down"."""
        try:
            return self._take()
        except FrameFault as error:
            if error.cause != "down" or time.monotonic() > self._deadline_s:
                raise
        self._put()  # The server may have been replaced, or have a replica.
        return self._take()

    def close(self) -> None:
        if self._call is not None:
            self._outbox.put(None)
            self._call.cancel()
            self._call = None

    def _put(self) -> None:
        if self._call is None:
            self._outbox = queue.SimpleQueue()
            self._call = self._method(iter(self._outbox.get, None))
        self._outbox.put(self._request)

    def _take(self) -> Reply:
        # The caller may have been held up elsewhere, and a reply that is here already still counts.
        _Watchdog.watch(self._call, max(self._deadline_s, time.monotonic() + _WATCH_EVERY_S))
        try:
            reply: Reply = next(self._call)
            return reply
        except (grpc.RpcError, StopIteration):
            code, details = self._call.code(), self._call.details()
        finally:
            _Watchdog.forget(self._call)
        self.close()
        if code == grpc.StatusCode.CANCELLED and time.monotonic() >= self._deadline_s:
            raise FrameFault("late", f"no reply within {self._timeout_s * 1000:g} ms")
        is_full = code == grpc.StatusCode.RESOURCE_EXHAUSTED
        raise FrameFault("overloaded" if is_full else "down", one_line(details or code.name, 160))


class _Watchdog:
    """One thread for the whole process."""

    _deadlines_s: ClassVar[dict[Any, float]] = {}
    _started = threading.Lock()

    @classmethod
    def watch(cls, call: Any, deadline_s: float) -> None:
        cls._deadlines_s[call] = deadline_s
        if cls._started.acquire(blocking=False):
            threading.Thread(target=cls._run, name="watchdog", daemon=True).start()

    @classmethod
    def forget(cls, call: Any) -> None:
        del cls._deadlines_s[call]

    @classmethod
    def _run(cls) -> None:
        while True:
            time.sleep(_WATCH_EVERY_S)
            for call, deadline_s in cls._deadlines_s.copy().items():
                if time.monotonic() > deadline_s:
                    call.cancel()
