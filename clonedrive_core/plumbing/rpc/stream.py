"""A gRPC stream used as a fast call: one request, one reply, each with its own deadline.

A message on an open stream costs half as much as a unary call. But gRPC has no deadline for one
message, so a watchdog cancels the stream when a reply is late, and the next request reopens it.
"""

import threading
import time
from typing import Any, ClassVar, Generic

import grpc

from clonedrive_core.plumbing.errors import FrameFault, one_line
from clonedrive_core.plumbing.rpc.call import Call, Metadata, Reply, Request, open_call

_WATCH_EVERY_S = 0.025  # A tenth of the usual deadline.


class Exchange(Generic[Request, Reply]):
    """A gRPC stream of requests and replies. For one caller at a time: `send`, then `receive`."""

    def __init__(
        self,
        method: "grpc.StreamStreamMultiCallable[Request, Reply]",
        timeout_s: float,
        metadata: Metadata = (),
    ) -> None:
        self._method = method
        self._timeout_s = timeout_s
        self._metadata = metadata
        self._call: Call[Request, Reply] | None = None
        self._deadline_s = 0.0
        self._is_owed_a_reply = False

    def send(self, request: Request) -> None:
        if self._is_owed_a_reply:  # Or it would pass for the reply to this request.
            self.close()
        self._is_owed_a_reply = True
        self._request = request
        self._deadline_s = time.perf_counter() + self._timeout_s
        self._put()

    def receive(self) -> Reply:
        """Raises a `FrameFault` whose cause is "late", "overloaded" or "down"."""
        self._is_owed_a_reply = False
        try:
            return self._take()
        except FrameFault as error:
            if error.cause != "down" or time.perf_counter() > self._deadline_s:
                raise
        self._put()  # The server may have been replaced, or have a replica.
        return self._take()

    def close(self) -> None:
        call = self._call
        self._call = None
        if call is not None:
            call.cancel()
            call.close()

    def _put(self) -> None:
        self._call = self._call or open_call(self._method, self._metadata)
        self._call.send(self._request)

    def _take(self) -> Reply:
        call = self._call
        assert call is not None
        # The caller may have been held up elsewhere, and a reply that is here already still counts.
        _Watchdog.watch(call, max(self._deadline_s, time.perf_counter() + _WATCH_EVERY_S))
        try:
            if (reply := call.receive()) is not None:
                return reply
            self._call = None
            code, details = call.close()
        finally:
            _Watchdog.forget(call)
        if code == grpc.StatusCode.CANCELLED and time.perf_counter() >= self._deadline_s:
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
                if time.perf_counter() > deadline_s:
                    call.cancel()
