"""Sending frames at a fixed concurrency or a fixed rate, and what came of it."""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from plumbing.errors import FrameFault
from recording.frames import Floats

PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9}
_CATCH_UP_S = 2.0  # Past the end. A client that is further behind gives up.


class Client(Protocol):
    def call(self, jpeg: bytes) -> None:
        """Returns on the reply, or raises `FrameFault`."""

    def close(self) -> None: ...


class Target(Protocol):
    def connect(self) -> Client: ...

    def hidden_errors(self) -> Counter[str]:
        """Failures so far that looked like good replies to the client."""


@dataclass(frozen=True)
class Outcome:
    clients: int
    rate_per_s: float | None
    seconds: float
    sent_at_s: Floats
    latency_ms: Floats
    """Of the requests that were answered."""
    errors: Counter[str]

    def as_json(self) -> dict[str, Any]:
        answered = len(self.latency_ms)
        marks = PERCENTILES | {"max": 100}
        return {
            "clients": self.clients,
            "rate_per_s": self.rate_per_s,
            "seconds": self.seconds,
            "answered": answered,
            "throughput_per_s": answered / self.seconds,
            **{
                f"{name.replace('.', '')}_ms": float(np.percentile(self.latency_ms, mark))
                if answered
                else None
                for name, mark in marks.items()
            },
            "errors": self.errors.total(),
            "errors_by_cause": dict(self.errors),
        }


def run_load(
    target: Target,
    jpegs: Sequence[bytes],
    clients: int,
    seconds: float,
    rate_per_s: float | None = None,
    stop: threading.Event | None = None,
) -> Outcome:
    """At a fixed rate, latency counts from when a request was due, not from when it could leave.

    Otherwise a stall would hold back the very requests that should show it.
    """
    stopping = stop or threading.Event()
    answered: list[tuple[float, float]] = []
    failures: list[str] = []

    def send_all(number: int, client: Client) -> None:
        for turn in itertools.count(number, clients):
            now_s = time.perf_counter() - started_s
            due_s = turn / rate_per_s if rate_per_s else now_s
            if due_s >= seconds or stopping.is_set():
                return
            if now_s > seconds + _CATCH_UP_S:
                failures.append("never_sent")
                continue
            if due_s > now_s:
                _sleep_until(started_s + due_s, stopping)
            try:
                client.call(jpegs[turn % len(jpegs)])
                answered.append((due_s, time.perf_counter() - started_s - due_s))
            except FrameFault as error:
                failures.append(error.cause)

    with ExitStack() as stack:
        connected = [stack.enter_context(closing(target.connect())) for _ in range(clients)]
        for client in connected:  # Opening a connection is not what is being measured.
            try:
                client.call(jpegs[0])
            except FrameFault:
                continue
        hidden_before = target.hidden_errors()
        pool = stack.enter_context(ThreadPoolExecutor(clients))
        stack.callback(stopping.set)  # On Ctrl-C too.
        started_s = time.perf_counter()
        list(pool.map(send_all, range(clients), connected))
        took_s = time.perf_counter() - started_s

    errors = Counter(failures) + (target.hidden_errors() - hidden_before)
    sent_at_s, latency_s = np.array(sorted(answered)).reshape(-1, 2).T
    took_s = took_s if stop else max(took_s, seconds)
    return Outcome(
        clients,
        rate_per_s,
        seconds=took_s,
        sent_at_s=sent_at_s,
        latency_ms=latency_s * 1000,
        errors=errors,
    )


def _sleep_until(due_s: float, stopping: threading.Event) -> None:
    """An event's wait may end 16 ms late on Windows, which would count as latency."""
    while (left_s := due_s - time.perf_counter()) > 0 and not stopping.is_set():
        time.sleep(min(left_s, 0.1))
