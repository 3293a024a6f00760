"""Sending frames at a fixed concurrency or a fixed rate, and what came of it."""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.recording.frames import Floats
from clonedrive_protos.steering_pb2 import StageTimes

PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9}
CARS_DEADLINE_MS = 250  # The gateway's usual one.
_STAGES = ("queue", "decode", "network")
_WARM_UP_S = 0.5
_GENERATOR_BOUND_FROM = 0.85  # Of one core, which is all that a Python process's threads can use.
_CATCH_UP_S = 2.0  # Past the end. A client that is further behind gives up.


class Client(Protocol):
    def call(self, jpeg: bytes) -> StageTimes | None:
        """Return the server's own times if the reply has them, or raise `FrameFault`."""

    def close(self) -> None: ...


class Target(Protocol):
    def connect(self) -> Client: ...

    def counts(self) -> "Counts": ...


class Counts(NamedTuple):
    """What a target itself has counted so far."""

    hidden_errors: Counter[str]
    """Failures that looked like good replies to the client."""
    road_readings: float | None = None


@dataclass(frozen=True)
class Outcome:
    clients: int
    rate_per_s: float | None
    seconds: float
    sent_at_s: Floats
    latency_ms: Floats
    """Of the requests that were answered."""
    errors: Counter[str]
    stage_ms: dict[str, float] = field(default_factory=dict)
    """The mean time in each of the server's stages, and in all else."""
    generator_cores: float = 0.0
    """The CPU time that the test itself took for each second."""
    hidden_errors: int = 0
    """Those of the errors that were also answered."""
    road_readings_per_s: float | None = None
    """For each client, if the target is our gateway."""

    @property
    def is_generator_bound(self) -> bool:
        return self.generator_cores > _GENERATOR_BOUND_FROM

    @property
    def given_up_share(self) -> float:
        """The share of requests that failed, or that a car would not have waited for."""
        unanswered = self.errors.total() - self.hidden_errors
        late = max(int((self.latency_ms > CARS_DEADLINE_MS).sum()), self.hidden_errors)
        return (unanswered + late) / max(unanswered + len(self.latency_ms), 1)

    def is_within(self, max_p99_ms: float) -> bool:
        has_answers = len(self.latency_ms) > 0 and not self.errors
        return has_answers and bool(np.percentile(self.latency_ms, 99) <= max_p99_ms)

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
            "given_up_share": self.given_up_share,
            "road_readings_per_s": self.road_readings_per_s,
            "stage_ms": self.stage_ms,
            "generator_cores": self.generator_cores,
            "is_generator_bound": self.is_generator_bound,
        }


def run_load(
    target: Target,
    jpegs: Sequence[bytes],
    clients: int,
    seconds: float,
    rate_per_s: float | None = None,
    stop: threading.Event | None = None,
) -> Outcome:
    """Run one load test.

    At a fixed rate, latency counts from when a request was due, not from when it could leave.

    Otherwise a stall would hold back the very requests that should show it.
    """
    stopping = stop or threading.Event()
    answered: list[tuple[float, float]] = []
    failures: list[str] = []
    stages_s: list[tuple[float, float, float]] = []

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
                times = client.call(jpegs[turn % len(jpegs)])
                answered.append((due_s, time.perf_counter() - started_s - due_s))
                if times:
                    stages_s.append((times.queue_s, times.decode_s, times.network_s))
            except FrameFault as error:
                failures.append(error.cause)

    with ExitStack() as stack:
        connected = [stack.enter_context(closing(target.connect())) for _ in range(clients)]
        _warm_up(connected, jpegs)
        before = target.counts()
        pool = stack.enter_context(ThreadPoolExecutor(clients))
        stack.callback(stopping.set)  # On Ctrl-C too.
        cpu_before_s = time.process_time()
        started_s = time.perf_counter()
        list(pool.map(send_all, range(clients), connected))
        took_s = time.perf_counter() - started_s
        cpu_s = time.process_time() - cpu_before_s

    after = target.counts()
    hidden = after.hidden_errors - before.hidden_errors
    sent_at_s, latency_s = np.array(sorted(answered)).reshape(-1, 2).T
    took_s = took_s if stop else max(took_s, seconds)
    readings_per_s = None
    if after.road_readings is not None:
        readings_per_s = (after.road_readings - (before.road_readings or 0)) / took_s / clients
    return Outcome(
        clients,
        rate_per_s,
        seconds=took_s,
        sent_at_s=sent_at_s,
        latency_ms=latency_s * 1000,
        errors=Counter(failures) + hidden,
        stage_ms=_mean_stage_ms(stages_s, latency_s),
        generator_cores=cpu_s / took_s,
        hidden_errors=hidden.total(),
        road_readings_per_s=readings_per_s,
    )


def _warm_up(clients: Sequence[Client], jpegs: Sequence[bytes]) -> None:
    """Open every connection, and fill the caches at both ends."""
    until_s = time.perf_counter() + _WARM_UP_S
    for turn, client in enumerate(itertools.cycle(clients)):
        if turn >= len(clients) and time.perf_counter() > until_s:
            return
        with suppress(FrameFault):
            client.call(jpegs[turn % len(jpegs)])


def _mean_stage_ms(
    stages_s: list[tuple[float, float, float]], latency_s: Floats
) -> dict[str, float]:
    """Means, as they add up where percentiles do not."""
    if not stages_s:
        return {}
    means_ms = dict(zip(_STAGES, (1000 * np.mean(stages_s, axis=0)).tolist(), strict=True))
    return means_ms | {"transport": 1000 * float(latency_s.mean()) - sum(means_ms.values())}


def _sleep_until(due_s: float, stopping: threading.Event) -> None:
    """An event's wait may end 16 ms late on Windows, which would count as latency."""
    while (left_s := due_s - time.perf_counter()) > 0 and not stopping.is_set():
        time.sleep(min(left_s, 0.1))
