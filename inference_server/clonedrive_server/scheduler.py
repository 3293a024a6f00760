"""A bounded, first-come queue for the workers, with batches made of whatever is already waiting.

A caller that finds a free place does the work itself, which spares a lone car two changes of thread
a frame. If others are waiting by then, its place goes to a worker thread. That runs them back to
back, so that no core idles while the next caller wakes.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from clonedrive_core.plumbing.errors import UserError
from clonedrive_server import metrics
from clonedrive_server.frame import Frame
from clonedrive_server.models.manager import Role


class OverloadedError(UserError):
    pass


class LateError(UserError):
    pass


@dataclass(eq=False, slots=True)
class _Job:
    frames: list[Frame]
    role: Role
    deadline_s: float
    queued_s: float = field(default_factory=time.perf_counter)
    error: Exception | None = None
    # Released when a waiting job is done.
    gate: threading.Lock = field(default_factory=threading.Lock)


class Scheduler:
    def __init__(
        self, work: Callable[[list[Frame], Role], None], places: int, max_queue: int
    ) -> None:
        self._work = work
        self._free_places = places
        self._max_queue = max_queue
        self._waiting: deque[_Job] = deque()
        self._lock = threading.Lock()
        self._workers = ThreadPoolExecutor(places, thread_name_prefix="network")
        self.queued_frames = 0

    def submit(self, frames: list[Frame], role: Role, deadline_s: float) -> None:
        """Wait for a place, and have the work done. The deadline is on `time.perf_counter`."""
        job = _Job(frames, role, deadline_s)
        if self._takes_a_place(job):
            self._run_batch(job)
            if following := self._next_for_the_place():
                self._workers.submit(self._work_through, following)
        else:
            self._await_outcome(job)
        if job.error:
            raise job.error

    def _takes_a_place(self, job: _Job) -> bool:
        """Take a free place, or else queue the job."""
        job.gate.acquire()
        with self._lock:
            if self._free_places:
                self._free_places -= 1
                return True
            if self.queued_frames >= self._max_queue:
                raise OverloadedError(f"the queue of {self._max_queue} frames is full")
            self._waiting.append(job)
            self.queued_frames += len(job.frames)
            return False

    def _await_outcome(self, job: _Job) -> None:
        patience_s = min(max(job.deadline_s - time.perf_counter(), 0), threading.TIMEOUT_MAX)
        if job.gate.acquire(timeout=patience_s):
            return
        with self._lock:
            if job in self._waiting:
                self._dequeue(job)
                raise LateError("the frame's deadline passed in the queue")
        job.gate.acquire()  # It is running.

    def _dequeue(self, job: _Job) -> _Job:
        self._waiting.remove(job)
        self.queued_frames -= len(job.frames)
        return job

    def _next_for_the_place(self) -> _Job | None:
        """Return the job that has waited longest, or else free the place."""
        with self._lock:
            if self._waiting:
                return self._dequeue(self._waiting[0])
            self._free_places += 1
            return None

    def _work_through(self, job: _Job | None) -> None:
        while job:
            self._run_batch(job)
            job = self._next_for_the_place()

    def _run_batch(self, first: _Job) -> None:
        batch = [first, *self._companions_of(first)] if self._waiting else [first]
        started_s = time.perf_counter()
        frames = []
        for job in batch:
            metrics.QUEUE_SECONDS.observe(started_s - job.queued_s)
            if started_s > job.deadline_s:
                job.error = LateError("the frame's deadline passed before its turn")
                continue
            for frame in job.frames:
                frame.queue_s = started_s - job.queued_s
            frames += job.frames
        try:
            if frames:
                self._work(frames, first.role)
        except Exception as error:  # Every waiting caller must hear of it.
            for job in batch:
                job.error = error
        for job in batch:
            job.gate.release()

    def _companions_of(self, first: _Job) -> list[_Job]:
        """Take the next jobs for the same model, as far as a batch has room."""
        room = first.role.model.batch_size - len(first.frames)
        companions = []
        with self._lock:
            while self._waiting and self._waiting[0].role == first.role:
                room -= len(self._waiting[0].frames)
                if room < 0:
                    break
                companions.append(self._dequeue(self._waiting[0]))
        return companions
