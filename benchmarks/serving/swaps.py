"""200 swaps under load, mixed with bad files, in turns with quiet spells of the same load."""

import multiprocessing
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import grpc
import numpy as np
import onnx

from benchmarks import harness
from clonedrive import BUNDLED_MODEL
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_protos.models_pb2 import PushChunk
from clonedrive_protos.models_pb2_grpc import ModelsStub
from clonedrive_server.load_test.runner import Outcome, run_load
from clonedrive_server.load_test.targets import ServerTarget, load_frames

ROUNDS = 4
SWAPS_A_ROUND = 50
BETWEEN_SWAPS_S = 0.15
CLIENTS = 8
QUIET_S = 8
LONGEST_TURN_S = 300
LOADS = {"as fast as they can": None, "400 frames a second": 400}
NEIGHBOUR_BUSY_S = 0.005

Result = TypeVar("Result")


class Swapper:
    """Every model differs from the last, and every fifth comes with a half-copied one."""

    def __init__(self, address: str, swaps_so_far: int = 0) -> None:
        self._models = ModelsStub(open_channel(address))
        self._model = onnx.load(BUNDLED_MODEL)
        self.swaps = swaps_so_far
        self.refusals = 0

    def swap(self, is_guarded: bool = False) -> None:
        self.swaps += 1
        self._model.doc_string = str(self.swaps)
        content = self._model.SerializeToString()
        name = f"model-{self.swaps % 10}"
        use = PushChunk.USE_GUARDED if is_guarded else PushChunk.USE_ACTIVATE
        chunk = PushChunk(name=name, content=content, replace=True, use=use)
        reply = self._models.Push(iter([chunk]))
        assert name == (reply.rollout.model if is_guarded else reply.active)
        if self.swaps % 5 == 0:
            half = PushChunk(name="half", content=content[: len(content) // 2])
            assert self._models.Push.future(iter([half])).code() == grpc.StatusCode.INVALID_ARGUMENT
            self.refusals += 1


def swap_a_round(address: str, pid: int, swaps_so_far: int) -> tuple[int, list[float]]:
    """How many files were refused, and the server's megabytes after each swap."""
    swapper = Swapper(address, swaps_so_far)
    memory_mb = []
    for _ in range(SWAPS_A_ROUND):
        time.sleep(BETWEEN_SWAPS_S)
        swapper.swap()
        family = harness.family_of(pid)
        memory_mb.append(sum(process.memory_info().rss for process in family) / MEGABYTE)
    return swapper.refusals, memory_mb


def be_a_busy_neighbour() -> None:
    """A control: what any burst of work on these cores costs, with no swap at all."""
    for _ in range(SWAPS_A_ROUND):
        time.sleep(BETWEEN_SWAPS_S)
        until_s = time.perf_counter() + NEIGHBOUR_BUSY_S
        while time.perf_counter() < until_s:
            pass


def measure(jpegs: list[bytes], rate_per_s: float | None) -> None:
    memory_mb: list[float] = []
    quiet = []
    disturbed = []
    swapping = []
    refusals = 0
    with (
        harness.server() as server,
        ThreadPoolExecutor(1) as loading,
        # In this process, pushing would hold up the clients' threads, and count as latency.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other_process,
    ):
        other_process.submit(time.sleep, 0).result()
        load = partial(run_load, ServerTarget(server.address), jpegs, CLIENTS)

        def load_during(work: Callable[[], Result]) -> tuple[Outcome, Result]:
            done = threading.Event()
            running = loading.submit(load, LONGEST_TURN_S, rate_per_s, done)
            try:
                result = other_process.submit(work).result()
            finally:
                done.set()
            return running.result(), result

        for _ in range(ROUNDS):
            quiet.append(load(QUIET_S, rate_per_s))
            disturbed.append(load_during(be_a_busy_neighbour)[0])
            outcome, (refused, sizes_mb) = load_during(
                partial(swap_a_round, server.address, server.popen.pid, len(memory_mb))
            )
            swapping.append(outcome)
            refusals += refused
            memory_mb += sizes_mb

    rows = (
        row_of("quiet", quiet),
        row_of("a busy neighbour", disturbed),
        row_of(f"{len(memory_mb)} swaps, {refusals} bad files", swapping),
    )
    harness.print_table(("", "requests", "failed", "p50", "p99", "p99.9"), rows)
    print(f"Memory: {memory_mb[9]:.0f} MB after swap 10, {memory_mb[-1]:.0f} MB after the last,")
    print(f"and {max(memory_mb[9:]):.0f} MB at the most.\n")


def row_of(name: str, turns: list[Outcome]) -> tuple[object, ...]:
    latency_ms = np.concatenate([turn.latency_ms for turn in turns])
    marks = (f"{ms:.2f} ms" for ms in np.percentile(latency_ms, [50, 99, 99.9]))
    return name, len(latency_ms), sum(turn.errors.total() for turn in turns), *marks


def main() -> None:
    jpegs = load_frames(harness.LAKE)
    for name, rate_per_s in LOADS.items():
        print(f"{CLIENTS} clients, {name}:\n")
        measure(jpegs, rate_per_s)


if __name__ == "__main__":
    main()
