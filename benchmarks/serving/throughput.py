"""The inference server against Triton, with 8 clients, on `nvidia-noise`."""

import os
import statistics
import sysconfig
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.serving.clients import OpenInference, bare_rate_per_s, batched_rate_per_s
from clonedrive_core.plumbing.network import LOOPBACK, free_port
from clonedrive_server.load_test.runner import Outcome, Target, run_load
from clonedrive_server.load_test.targets import ServerTarget, load_frames
from tests.support.services import Process

CLIENTS = 8
ROUNDS = 5
TURN_S = 3
CORES = os.cpu_count() or 1
TUNED_TRITON = "Triton, an instance for each core"


@contextmanager
def triton(model: Path, instances: int) -> Iterator[OpenInference]:
    port = free_port()
    # Triton embeds Python, and must find this one's library before the system's.
    library = {"LD_LIBRARY_PATH": sysconfig.get_config_var("LIBDIR")}
    command = [*harness.peer("triton", "triton_server"), port, model, instances]
    with Process(command, env=os.environ | library | {"ORT_DISABLE_TELEMETRY": "1"}):
        harness.await_port(port)
        time.sleep(10)  # It opens the port before it knows of the model.
        yield OpenInference(f"{LOOPBACK}:{port}")


def main() -> None:
    model = harness.model_of("nvidia-noise")
    jpegs = load_frames(harness.LAKE)
    outcomes: dict[str, list[Outcome]] = defaultdict(list)
    bare_rates_per_s = []
    batched_rates_per_s = []
    with (
        harness.server(model) as server,
        triton(model, instances=1) as single,
        triton(model, instances=CORES) as tuned,
    ):
        ours = OpenInference(server.address)
        for client in (tuned, ours):
            client.call(jpegs[0])
        np.testing.assert_allclose(tuned.steering, ours.steering, atol=0.01)
        targets: dict[str, Target] = {
            "Triton, one instance": single,
            TUNED_TRITON: tuned,
            "clonedrive, Open Inference Protocol": ours,
            "clonedrive, streams": ServerTarget(server.address),
        }
        for _ in range(ROUNDS):
            for name, target in targets.items():
                outcomes[name].append(run_load(target, jpegs, CLIENTS, TURN_S))
            batched_rates_per_s.append(batched_rate_per_s(server.address, jpegs, TURN_S))
            bare_rates_per_s.append(bare_rate_per_s(model, jpegs))

    rates = {
        name: statistics.median(len(turn.latency_ms) / turn.seconds for turn in turns)
        for name, turns in outcomes.items()
    }
    rows = []
    for name, turns in outcomes.items():
        p50, p99 = np.percentile(np.concatenate([turn.latency_ms for turn in turns]), [50, 99])
        rate = f"{rates[name]:.0f} ({rates[name] / rates[TUNED_TRITON]:.1f}x)"
        rows.append(
            (name, rate, f"{p50:.1f} ms", f"{p99:.1f} ms", sum(o.errors.total() for o in turns))
        )
    harness.print_table(("server", "frames a second", "p50", "p99", "errors"), rows)
    bare = statistics.median(bare_rates_per_s)
    batched = statistics.median(batched_rates_per_s)
    print(f"In a gateway's batches: {batched:.0f}, which is {batched / bare:.0%} of the next")
    print(f"With no server and no clients: {bare:.0f} ({bare / rates[TUNED_TRITON]:.1f}x)")


if __name__ == "__main__":
    main()
