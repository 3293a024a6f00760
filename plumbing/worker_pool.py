"""Jobs on every core, each in a process that can crash or hang without taking the others along."""

import multiprocessing
import queue
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from plumbing.cores import usable_cores

Job = TypeVar("Job")
Result = TypeVar("Result")
Pulse = Callable[[], None]
"""A job calls this often, to show that it has not hung."""

_LONGEST_SILENCE_S = 60.0  # A worker that is silent for longer is stuck.
_PULSE_S = 1.0


def in_workers(
    work: Callable[[Job, Pulse], Result],
    jobs: Sequence[Job],
    on_failure: Callable[[Job, str], Result],
    longest_silence_s: float = _LONGEST_SILENCE_S,
) -> Iterator[Result]:
    """The results, in the jobs' order. `on_failure` is told in words what became of a job."""
    workers = [_Worker(work) for _ in range(min(usable_cores(), len(jobs)))]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> Result:
        worker = idle.get()
        try:
            result: Result = worker.run(job, longest_silence_s)
        except TimeoutError:
            worker.stop()
            result = on_failure(job, f"it gave no answer for {longest_silence_s:g} s")
        except (EOFError, OSError):
            worker.stop()
            result = on_failure(job, "it crashed the process that ran it")
        finally:
            idle.put(worker)
        return result

    threads = ThreadPoolExecutor(max(len(workers), 1))
    try:
        yield from threads.map(run, jobs)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self, work: Callable[[Any, Pulse], Any]) -> None:
        self._work = work
        self._process: Any = None
        self._pipe: Any = None

    def run(self, job: object, longest_silence_s: float) -> Any:
        if self._process is None:
            context = multiprocessing.get_context("spawn")  # Forking is unsafe beside threads.
            self._pipe, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(self._work, theirs), daemon=True)
            self._process.start()
            theirs.close()
        self._pipe.send(job)
        while self._pipe.poll(longest_silence_s):
            if message := self._pipe.recv():
                return message[0]
        raise TimeoutError

    def stop(self) -> None:
        process = self._process
        self._process = None
        if process is not None:
            process.kill()
            process.join()


def _serve(work: Callable[[Any, Pulse], Any], pipe: Any) -> None:
    """It sends an empty message as its pulse, and ends when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent.
    pulsed_s = 0.0

    def pulse() -> None:
        nonlocal pulsed_s
        if time.monotonic() - pulsed_s > _PULSE_S:
            pulsed_s = time.monotonic()
            pipe.send(())

    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send((work(pipe.recv(), pulse),))
