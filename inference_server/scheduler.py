"""A bounded, first-come queue for the network, with batches made of whatever is already waiting.

It has no threads of its own: a caller that finds a free place runs the network itself. That
spares a lone car two thread hand-overs a frame.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from inference_server import metrics
from inference_server.models.manager import LoadedModel
from plumbing.errors import UserError
from recording.frames import Image


class OverloadedError(UserError):
    pass


class LateError(UserError):
    pass


@dataclass(eq=False)
class _Job:
    frame: Image
    deadline_s: float
    queued_s: float = field(default_factory=time.perf_counter)
    outcome: tuple[float, str] | Exception | None = None
    # Released when the job has an outcome, or when it is its caller's turn to run.
    gate: threading.Lock = field(default_factory=threading.Lock)


class Scheduler:
    def __init__(self, active: Callable[[], LoadedModel], places: int, max_queue: int) -> None:
        self._active = active
        self._free_places = places
        self._max_queue = max_queue
        self._waiting: deque[_Job] = deque()
        self._lock = threading.Lock()

    @property
    def queued(self) -> int:
        return len(self._waiting)

    def check_room(self) -> None:
        if not self._free_places and len(self._waiting) >= self._max_queue:
            raise OverloadedError(f"the queue of {self._max_queue} frames is full")

    def run(self, frame: Image, deadline_s: float) -> tuple[float, str]:
        """The steering and the model's name. The deadline is on `time.perf_counter`."""
        job = _Job(frame, deadline_s)
        self._await_turn(job)
        if job.outcome is None:
            self._run_batch(job)
        if isinstance(job.outcome, Exception):
            raise job.outcome
        assert job.outcome is not None
        return job.outcome

    def _await_turn(self, job: _Job) -> None:
        with self._lock:
            if self._free_places:
                self._free_places -= 1
                return
            self.check_room()
            job.gate.acquire()
            self._waiting.append(job)
        patience_s = min(max(job.deadline_s - time.perf_counter(), 0), threading.TIMEOUT_MAX)
        if job.gate.acquire(timeout=patience_s):
            return
        with self._lock:
            if job in self._waiting:
                self._waiting.remove(job)
                raise LateError("the frame's deadline passed in the queue")
        job.gate.acquire()  # It was picked just as its time ran out.

    def _run_batch(self, own: _Job) -> None:
        loaded = self._active()
        batch = [own]
        with self._lock:
            while self._waiting and len(batch) < loaded.batch_sizes[-1]:
                batch.append(self._waiting.popleft())
        try:
            _answer(batch, loaded)
        except Exception as error:  # Every waiting caller must hear of it.
            for job in batch:
                job.outcome = error
        for job in batch[1:]:
            job.gate.release()
        with self._lock:
            if self._waiting:
                self._waiting.popleft().gate.release()
            else:
                self._free_places += 1


def _answer(batch: list[_Job], loaded: LoadedModel) -> None:
    started_s = time.perf_counter()
    for job in batch:
        metrics.QUEUE_SECONDS.observe(started_s - job.queued_s)
        if started_s > job.deadline_s:
            job.outcome = LateError("the frame's deadline passed before its turn")
    live = [job for job in batch if job.outcome is None]
    if not live:
        return
    # Padding up to a warmed size spares the GPU a search for kernels in mid-drive.
    size = next(size for size in loaded.batch_sizes if size >= len(live))
    frames = [job.frame for job in live] + [live[0].frame] * (size - len(live))
    steering = loaded.model.predict(np.stack(frames) if size > 1 else frames[0][np.newaxis])
    for job, value in zip(live, steering.tolist(), strict=False):
        job.outcome = (value, loaded.version.name)
    metrics.BATCH.observe(len(live))
    metrics.NETWORK_SECONDS.observe(time.perf_counter() - started_s)
