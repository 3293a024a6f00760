"""The queue, in front of work that ends only when the test lets it."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from clonedrive_server.frame import Frame
from clonedrive_server.models.manager import Role
from clonedrive_server.models.on_demand import OnDemandModels
from clonedrive_server.scheduler import LateError, OverloadedError, Scheduler
from clonedrive_server.store.state import BUNDLED, State, Version
from tests.support.services import wait_for

ROLE = Role(BUNDLED, SimpleNamespace(batch_size=4))


class GatedWork:
    def __init__(self):
        self.gate = threading.Event()
        self.batches = []

    def __call__(self, frames, role):
        self.batches.append(len(frames))
        assert self.gate.wait(60)


def test_waiting_frames_are_batched_a_late_one_is_not_run_and_overload_is_shed():
    work = GatedWork()
    scheduler = Scheduler(work, places=1, max_queue=6)
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(scheduler.submit, [Frame(b"")], ROLE, math.inf) for _ in range(6)]
        wait_for(lambda: scheduler.queued_frames == 5)
        with pytest.raises(LateError):
            scheduler.submit([Frame(b"")], ROLE, time.perf_counter() + 0.01)
        calls.append(pool.submit(scheduler.submit, [Frame(b"")], ROLE, math.inf))
        wait_for(lambda: scheduler.queued_frames == 6)
        with pytest.raises(OverloadedError):
            scheduler.submit([Frame(b"")], ROLE, math.inf)
        work.gate.set()
    assert [call.exception() for call in calls] == [None] * 7
    assert work.batches == [1, 4, 2]


def test_loading_one_model_by_name_holds_up_no_other():
    gate = threading.Event()
    loading = threading.Event()

    def load(name):
        if name == "large":
            loading.set()
            assert gate.wait(60)
        return name

    state = State(versions=(Version.of("large", b"1"), Version.of("small", b"2")))
    ledger = SimpleNamespace(state=state, files=SimpleNamespace(content=lambda v: v.name))
    roles = SimpleNamespace(active=ROLE)
    models = OnDemandModels(
        SimpleNamespace(ledger=ledger, loader=SimpleNamespace(load=load), roles=roles), 4
    )
    with ThreadPoolExecutor(1) as pool:
        large = pool.submit(models.get, "large")
        assert loading.wait(60)
        assert models.get("small").model == "small"
        gate.set()
    assert large.result().model == "large"
