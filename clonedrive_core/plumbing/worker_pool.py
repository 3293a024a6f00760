"""Jobs in other processes, each of which can crash or hang without taking the others along."""

import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic

from clonedrive_core.plumbing.sandbox import Job, Pulse, Result, Sandbox


class WorkerPool(Generic[Job, Result]):
    """Runs `work` in so many sandboxes. A future raises what `Sandbox.run` does."""

    def __init__(
        self, work: Callable[[Job, Pulse], Result], workers: int, longest_silence_s: float
    ) -> None:
        self._longest_silence_s = longest_silence_s
        self._sandboxes = [Sandbox(work) for _ in range(workers)]
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="worker")
        self._idle = queue.SimpleQueue[Sandbox[Job, Result]]()
        for sandbox in self._sandboxes:
            self._idle.put(sandbox)

    def submit(self, job: Job) -> Future[Result]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        """Stop at once, so that Ctrl-C does not wait for the jobs under way."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()

    def _run(self, job: Job) -> Result:
        sandbox = self._idle.get()
        try:
            return sandbox.run(job, self._longest_silence_s)
        finally:
            self._idle.put(sandbox)
