"""Each way of calling the inference server, as a target of the load test."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import grpc
import numpy as np
from open_inference.grpc.protocol import ModelInferRequest, ModelReadyRequest
from open_inference.grpc.service import GRPCInferenceServiceStub

import clonedrive
from clonedrive_core.model_file.model import load_model
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_core.recording.frames import decode_frame
from clonedrive_protos.steering_pb2 import SteerBatch, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from clonedrive_server.load_test.runner import Counts


class _Shared:
    """One client for all threads, as gRPC's calls are thread-safe."""

    def connect(self) -> Self:
        return self

    def close(self) -> None:
        """The channel outlives a turn."""

    def counts(self) -> Counts:
        return Counts(Counter())


class SingleCalls(_Shared):
    def __init__(self, address: str) -> None:
        self._stub = SteeringStub(open_channel(address))

    def call(self, jpeg: bytes) -> None:
        self._stub.Steer(SteerRequest(jpeg=jpeg))


class FromPython(_Shared):
    def __init__(self, address: str) -> None:
        self._server = clonedrive.Server(address)

    def call(self, jpeg: bytes) -> None:
        self._server.steer(jpeg)


class OpenInference(_Shared):
    """It suits Triton too."""

    def __init__(self, address: str) -> None:
        self._stub = GRPCInferenceServiceStub(grpc.insecure_channel(address))
        while not self._stub.ModelReady(ModelReadyRequest(name="steering")).ready:
            time.sleep(0.2)

    def call(self, jpeg: bytes) -> None:
        image = ModelInferRequest.InferInputTensor(name="image", datatype="BYTES", shape=[1, 1])
        raw = len(jpeg).to_bytes(4, "little") + jpeg
        request = ModelInferRequest(model_name="steering", inputs=[image], raw_input_contents=[raw])
        self.steering = np.frombuffer(self._stub.ModelInfer(request).raw_output_contents[0], "<f4")


def batched_rate_per_s(
    address: str, jpegs: Sequence[bytes], seconds: float, size: int = 16
) -> float:
    """Return the server's rate for a busy gateway's messages."""
    batch = SteerBatch(frames=[SteerRequest(jpeg=jpeg, is_test=True) for jpeg in jpegs[:size]])
    streams = usable_cores() + 1
    started_s = time.monotonic()

    def frames_answered(_: int) -> int:
        stub = SteeringStub(open_channel(address))
        room = threading.Semaphore(1)

        def batches() -> Iterator[SteerBatch]:
            while room.acquire() and time.monotonic() < started_s + seconds:
                yield batch

        answered = 0
        for message in stub.SteerBatches(batches()):
            answered += sum(not reply.refusal for reply in message.replies)
            room.release()
        return answered

    with ThreadPoolExecutor(streams) as pool:
        return sum(pool.map(frames_answered, range(streams))) / (time.monotonic() - started_s)


def bare_rate_per_s(model: Path | None, jpegs: Sequence[bytes], seconds: float = 3) -> float:
    """Decoding and the network alone, on every core: what a server that cost nothing would do."""
    steer = load_model(model).steer if model else lambda frame: 0.0
    end_s = time.monotonic() + seconds

    def work(_: int) -> int:
        frames = 0
        while time.monotonic() < end_s:
            steer(decode_frame(jpegs[frames % len(jpegs)]))
            frames += 1
        return frames

    with ThreadPoolExecutor(usable_cores()) as pool:
        return sum(pool.map(work, range(usable_cores()))) / seconds
