"""Each way of calling the server, with a small model and a large one, at 1 and 64 clients."""

import statistics
import tempfile
from pathlib import Path

from benchmarks import harness
from benchmarks.serving.clients import FromPython, OpenInference, SingleCalls, bare_rate_per_s
from clonedrive_server.load_test.runner import Target, run_load
from clonedrive_server.load_test.targets import ServerTarget, load_frames

ROUNDS = 3
TURN_S = 2
CLIENTS = 64


def measure(model: Path, jpegs: list[bytes]) -> None:
    with harness.server(model, "--deadline-ms=10000") as server:
        targets: dict[str, Target] = {
            "A stream": ServerTarget(server.address),
            "Single calls": SingleCalls(server.address),
            "Triton's protocol": OpenInference(server.address),
            "`Server.steer`": FromPython(server.address),
        }
        turns = [
            (name, clients, run_load(target, jpegs, clients, TURN_S).as_json())
            for _ in range(ROUNDS)
            for name, target in targets.items()
            for clients in (1, CLIENTS)
        ]

    def median(name: str, clients: int, key: str) -> float:
        return float(statistics.median(turn[key] for *how, turn in turns if how == [name, clients]))

    harness.print_table(
        (f"`{model.stem}`", "1 client", f"{CLIENTS} clients, frames a second"),
        (
            (
                name,
                f"{median(name, 1, 'p50_ms'):.2f} ms",
                f"{median(name, CLIENTS, 'throughput_per_s'):,.0f}",
            )
            for name in targets
        ),
    )
    print(f"With no server and no clients: {bare_rate_per_s(model, jpegs):,.0f}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for recipe in ("default", "resnet18"):
            measure(harness.untrained(recipe, Path(scratch)), load_frames(harness.LAKE))
