"""The queue, in front of a network that answers only when the test lets it."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pytest

from clonedrive import BUNDLED_MODEL
from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_protos.steering_pb2 import SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub, add_SteeringServicer_to_server
from clonedrive_server.engine import Engine
from clonedrive_server.models.loader import LoadedModel
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.models.store import ModelStore, Version
from clonedrive_server.road import RoadReader
from clonedrive_server.rpc.steering_service import SteeringService
from clonedrive_server.scheduler import LateError, Scheduler
from clonedrive_server.settings import ServerOptions
from tests.support.models import grey_jpeg
from tests.support.services import wait_for


class GatedModel:
    """Steers by a frame's first value."""

    def __init__(self, *batch_sizes):
        self.gate, self.batches = threading.Event(), []
        self.loaded = LoadedModel(Version.of("gated", b""), self, batch_sizes)

    def predict(self, frames):
        self.batches.append(len(frames))
        assert self.gate.wait(60)
        return frames.reshape(len(frames), -1)[:, 0] / 255


def test_overload_is_shed_at_once_and_the_rest_are_answered(held):
    model = GatedModel(1)
    manager = ModelManager(ModelStore(Path("store"), BUNDLED_MODEL), ServerOptions())
    held.callback(manager.close)
    manager.active = model.loaded
    engine = Engine(manager, places=1, max_queue=2, road=RoadReader(False), max_loaded=1)
    server = grpc.server(ThreadPoolExecutor(16))
    add_SteeringServicer_to_server(SteeringService(engine), server)
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    held.callback(server.stop, 0)

    stub = SteeringStub(held.enter_context(open_channel(address)))
    calls = [stub.Steer.future(SteerRequest(jpeg=grey_jpeg())) for _ in range(10)]
    wait_for(lambda: sum(call.done() for call in calls) == 7)
    model.gate.set()
    assert sorted(call.code().name for call in calls) == ["OK"] * 3 + ["RESOURCE_EXHAUSTED"] * 7
    assert model.batches == [1, 1, 1]


def test_waiting_frames_are_batched_and_a_late_one_is_not_run():
    model = GatedModel(1, 2, 4)
    scheduler = Scheduler(places=1, max_queue=8)
    with ThreadPoolExecutor(8) as pool:
        calls = [
            pool.submit(scheduler.submit, [np.full(3, level)], model.loaded, math.inf)
            for level in range(6)
        ]
        wait_for(lambda: scheduler.queued == 5)
        with pytest.raises(LateError):
            scheduler.submit([np.zeros(3)], model.loaded, time.perf_counter() + 0.01)
        model.gate.set()
    assert [call.result().steering for call in calls] == [[level / 255] for level in range(6)]
    assert model.batches == [1, 4, 1]
