"""200 swaps under load, mixed with bad files, in turns with quiet spells of the same load."""

import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import grpc
import numpy as np
import onnx

from benchmarks import harness
from clonedrive import BUNDLED_MODEL
from inference_server.load_test.runner import run_load
from inference_server.load_test.targets import ServerTarget, load_frames
from plumbing.files import MEGABYTE
from plumbing.grpc_client import open_channel
from protos.models_pb2 import PushChunk
from protos.models_pb2_grpc import ModelsStub

ROUNDS, SWAPS_A_ROUND, BETWEEN_SWAPS_S = 4, 50, 0.15
CLIENTS, RATE_PER_S = 8, 400


class Swapper:
    """Every model differs from the last, and every fifth comes with a half-copied one."""

    def __init__(self, address: str, swaps_so_far: int = 0) -> None:
        self._models, self._model = ModelsStub(open_channel(address)), onnx.load(BUNDLED_MODEL)
        self.swaps, self.refusals = swaps_so_far, 0

    def swap(self) -> None:
        self.swaps += 1
        self._model.doc_string = str(self.swaps)
        content = self._model.SerializeToString()
        name = f"model-{self.swaps % 10}"
        reply = self._models.Push(iter([PushChunk(name=name, content=content, replace=True)]))
        assert reply.active == name
        if self.swaps % 5 == 0:
            half = PushChunk(name="half", content=content[: len(content) // 2])
            assert self._models.Push.future(iter([half])).code() == grpc.StatusCode.INVALID_ARGUMENT
            self.refusals += 1


def swap_a_round(server: harness.Service, swaps_so_far: int) -> tuple[int, list[float]]:
    """How many files were refused, and the server's megabytes after each swap."""
    swapper, memory_mb = Swapper(server.address, swaps_so_far), []
    for _ in range(SWAPS_A_ROUND):
        time.sleep(BETWEEN_SWAPS_S)
        swapper.swap()
        family = harness.family_of(server.pid)
        memory_mb.append(sum(one.memory_info().rss for one in family) / MEGABYTE)
    return swapper.refusals, memory_mb


def main() -> None:
    jpegs, refusals = load_frames(harness.LAKE), 0
    memory_mb: list[float] = []
    with (
        harness.service("serve") as server,
        ThreadPoolExecutor(1) as loading,
        # In this process, pushing would hold up the clients' threads, and count as latency.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pushing,
    ):
        pushing.submit(time.sleep, 0).result()
        target, quiet, swapping = ServerTarget(server.address), [], []
        for _ in range(ROUNDS):
            quiet.append(run_load(target, jpegs, CLIENTS, 8, RATE_PER_S))
            done = threading.Event()
            load = loading.submit(run_load, target, jpegs, CLIENTS, 600, RATE_PER_S, done)
            try:
                refused, sizes_mb = pushing.submit(swap_a_round, server, len(memory_mb)).result()
            finally:
                done.set()
            refusals += refused
            memory_mb += sizes_mb
            swapping.append(load.result())

    rows = []
    for name, turns in (
        ("quiet", quiet),
        (f"{len(memory_mb)} swaps, {refusals} bad files", swapping),
    ):
        latency_ms = np.concatenate([one.latency_ms for one in turns])
        marks = (f"{ms:.2f} ms" for ms in np.percentile(latency_ms, [50, 99, 99.9]))
        rows.append((name, len(latency_ms), sum(one.errors.total() for one in turns), *marks))
    harness.print_table(("", "requests", "failed", "p50", "p99", "p99.9"), rows)
    print(f"Memory: {memory_mb[9]:.0f} MB after swap 10, {memory_mb[-1]:.0f} MB after the last,")
    print(f"and {max(memory_mb[9:]):.0f} MB at the most.")


if __name__ == "__main__":
    main()
