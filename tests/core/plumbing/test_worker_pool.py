import os
import time
from contextlib import closing

import pytest

from clonedrive_core.plumbing.sandbox import CrashedError, Sandbox
from clonedrive_core.plumbing.worker_pool import WorkerPool


def work(job, pulse):
    if job == "crash":
        os._exit(1)
    for _ in range({"hang": 10_000, "slow": 70}.get(job, 0)):
        time.sleep(0.1)
        if job == "slow":
            pulse()
    print("a library's chatter")
    return job.upper()


@pytest.mark.long
def test_a_crash_or_a_hang_costs_only_its_own_job():
    jobs = ["hang", "slow", "crash", "fine"]
    with closing(WorkerPool(work, workers=2, longest_silence_s=5)) as pool:
        futures = [pool.submit(job) for job in jobs]
        outcomes = [str(future.exception() or future.result()) for future in futures]
    assert outcomes == [
        "it gave no answer for 5 s",
        "SLOW",
        "it crashed the process that ran it",
        "FINE",
    ]


def test_a_sandbox_that_is_closed_starts_no_process_for_a_job_that_comes_late():
    sandbox = Sandbox(print)
    sandbox.close()
    with pytest.raises(CrashedError):
        sandbox.run("late", longest_silence_s=60)
