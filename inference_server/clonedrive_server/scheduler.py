"""A bounded, first-come queue for the network, with batches made of whatever is already waiting.

A caller that finds a free place runs the network itself, which spares a lone car two thread
hand-overs a frame. If others are waiting by then, its place goes to a worker thread. That runs
them back to back, so that no core idles while the next caller wakes.
"""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import Image
from clonedrive_server import metrics
from clonedrive_server.models.loader import LoadedModel


class OverloadedError(UserError):
    pass


class LateError(UserError):
    pass


class Result(NamedTuple):
    steering: list[float]
    """For each of the job's frames."""
    queue_s: float
    network_s: float
    cpu_s: float
    """The network's CPU time for each frame of the batch, which no other load can lengthen."""


@dataclass(eq=False)
class _Job:
    frames: Sequence[Image]
    loaded: LoadedModel
    deadline_s: float
    queued_s: float = field(default_factory=time.perf_counter)
    outcome: Result | Exception | None = None
    # Released when a waiting job has its outcome.
    gate: threading.Lock = field(default_factory=threading.Lock)


class Scheduler:
    def __init__(self, places: int, max_queue: int) -> None:
        self._places = places
        self._free_places = places
        self._max_queue = max_queue
        self._waiting: deque[_Job] = deque()
        self._lock = threading.Lock()
        self._workers = ThreadPoolExecutor(places, thread_name_prefix="network")

    @property
    def queued(self) -> int:
        return len(self._waiting)

    def check_room(self) -> None:
        if not self._free_places and len(self._waiting) >= self._max_queue:
            raise OverloadedError(f"the queue of {self._max_queue} frames is full")

    @property
    def is_busy(self) -> bool:
        """Whether half of the places are taken. Then work that can be skipped would delay cars."""
        return 2 * self._free_places <= self._places

    def submit(self, frames: Sequence[Image], loaded: LoadedModel, deadline_s: float) -> Result:
        """Wait for a place, and run the frames. The deadline is on `time.perf_counter`."""
        job = _Job(frames, loaded, deadline_s)
        if self._takes_a_place(job):
            self._run_batch(job)
            if following := self._next_for_the_place():
                self._workers.submit(self._work, following)
        else:
            self._await_outcome(job)
        if isinstance(job.outcome, Exception):
            raise job.outcome
        assert job.outcome is not None
        return job.outcome

    def _takes_a_place(self, job: _Job) -> bool:
        """Take a free place, or else queue the job."""
        job.gate.acquire()
        with self._lock:
            if self._free_places:
                self._free_places -= 1
                return True
            self.check_room()
            self._waiting.append(job)
            return False

    def _await_outcome(self, job: _Job) -> None:
        patience_s = min(max(job.deadline_s - time.perf_counter(), 0), threading.TIMEOUT_MAX)
        if job.gate.acquire(timeout=patience_s):
            return
        with self._lock:
            if job in self._waiting:
                self._waiting.remove(job)
                raise LateError("the frame's deadline passed in the queue")
        job.gate.acquire()  # It is running.

    def _next_for_the_place(self) -> _Job | None:
        """Return the job that has waited longest, or else free the place."""
        with self._lock:
            if self._waiting:
                return self._waiting.popleft()
            self._free_places += 1
            return None

    def _work(self, job: _Job | None) -> None:
        while job:
            self._run_batch(job)
            job = self._next_for_the_place()

    def _run_batch(self, first: _Job) -> None:
        loaded = first.loaded
        batch = [first]
        if (room := loaded.batch_sizes[-1] - len(first.frames)) > 0:
            with self._lock:
                while self._waiting and self._waiting[0].loaded is loaded:
                    room -= len(self._waiting[0].frames)
                    if room < 0:
                        break
                    batch.append(self._waiting.popleft())
        try:
            _answer(batch, loaded)
        except Exception as error:  # Every waiting caller must hear of it.
            for job in batch:
                job.outcome = error
        for job in batch:
            job.gate.release()


def _answer(batch: list[_Job], loaded: LoadedModel) -> None:
    started_s = time.perf_counter()
    for job in batch:
        metrics.QUEUE_SECONDS.observe(started_s - job.queued_s)
        if started_s > job.deadline_s:
            job.outcome = LateError("the frame's deadline passed before its turn")
    live = [job for job in batch if job.outcome is None]
    if not live:
        return
    frames = [frame for job in live for frame in job.frames]
    cpu_before_s = time.thread_time()
    steering = _predict(frames, loaded)
    cpu_s = (time.thread_time() - cpu_before_s) / len(frames)
    network_s = time.perf_counter() - started_s
    for job in live:
        job.outcome = Result(
            steering[: len(job.frames)], started_s - job.queued_s, network_s, cpu_s
        )
        del steering[: len(job.frames)]
    metrics.BATCH.observe(len(frames))
    metrics.NETWORK_SECONDS.observe(network_s)
    metrics.series_of(loaded.version.name).seconds.observe(network_s)


def _predict(frames: list[Image], loaded: LoadedModel) -> list[float]:
    """Run the frames in the batch sizes that were warmed, padding the last batch."""
    if len(frames) == 1:
        return list(loaded.model.predict(frames[0][np.newaxis]).tolist())
    largest = loaded.batch_sizes[-1]
    steering: list[float] = []
    for start in range(0, len(frames), largest):
        part = frames[start : start + largest]
        size = next(size for size in loaded.batch_sizes if size >= len(part))
        padded = np.stack(part + part[:1] * (size - len(part)))
        steering += (
            loaded.by_batch_size.get(size, loaded.model).predict(padded).tolist()[: len(part)]
        )
    return steering
