"""Jobs on every core, each in a process that can crash or hang without taking the others along."""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.sandbox import CrashedError, Job, Pulse, Result, Sandbox

_LONGEST_SILENCE_S = 60.0  # A worker that is silent for longer is stuck.


def in_workers(
    work: Callable[[Job, Pulse], Result],
    jobs: Sequence[Job],
    on_failure: Callable[[Job, str], Result],
    longest_silence_s: float = _LONGEST_SILENCE_S,
) -> Iterator[Result]:
    """The results, in the jobs' order. `on_failure` is told in words what became of a job."""
    workers = [Sandbox(work) for _ in range(min(usable_cores(), len(jobs)))]
    idle: queue.SimpleQueue[Sandbox[Job, Result]] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> Result:
        worker = idle.get()
        try:
            result = worker.run(job, longest_silence_s)
        except TimeoutError:
            result = on_failure(job, f"it gave no answer for {longest_silence_s:g} s")
        except CrashedError:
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
            worker.shut_down()
