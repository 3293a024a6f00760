"""Installing, starting and driving, beside the last release.

Each side is a fresh clone with its own environment, and they take turns.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import clonedrive
from benchmarks import harness
from benchmarks.serving.clients import bare_rate_per_s
from benchmarks.serving.latency import take_turn
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.network import LOOPBACK, free_port
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_server.load_test.runner import run_load
from clonedrive_server.load_test.targets import GatewayTarget, ServerTarget, load_frames
from tests.support.services import Process

COMMITS = (harness.LAST_RELEASE, "HEAD")
ROUNDS = 5
CARS = (20, 25, 30, 35)
FRAMES_PER_S = 20
# As on a user's machine: nothing is cached, and Python may keep its bytecode.
FRESH = {"PIP_NO_CACHE_DIR": "1", "UV_NO_CACHE": "1", "PYTHONDONTWRITEBYTECODE": ""}
Figures = dict[str, dict[str, list[float]]]


@contextmanager
def started(
    clone: Path, arguments: Sequence[object], sign: str
) -> Iterator[tuple[float, int, int]]:
    """The seconds until `sign` is printed, and the gateway's and the server's port."""
    port = free_port()
    grpc_port = free_port()
    with tempfile.TemporaryDirectory() as store:
        flags = ["--port", port, "--grpc-port", grpc_port, "--models", store]
        started_s = time.perf_counter()
        with Process([*arguments, *flags], cwd=clone, env=os.environ | FRESH) as process:
            process.wait_until(lambda: f"{sign}\n" in process.log, timeout_s=600)
            yield time.perf_counter() - started_s, port, grpc_port


def program(clone: Path) -> Path:
    return clone / ".venv" / "bin" / "clonedrive"


def install(clones: dict[str, Path], figures: Figures) -> None:
    for commit, clone in clones.items():
        subprocess.run(["git", "clone", "--quiet", harness.ROOT, clone], check=True)
        subprocess.run(["git", "-C", clone, "checkout", "--quiet", commit], check=True)
        with started(clone, [sys.executable, "run.py", "demo"], "car 1 connected") as (took_s, *_):
            figures["A fresh clone to a driving car, s"][commit].append(took_s)
        files = (path for path in (clone / ".venv").rglob("*") if not path.is_symlink())
        size_mb = sum(path.stat().st_size for path in files) / MEGABYTE
        figures["Installed, MB"][commit].append(size_mb)


def start(clones: dict[str, Path], figures: Figures) -> None:
    for commit, clone in list(clones.items()) * ROUNDS:
        with started(clone, [program(clone), "up"], "ready") as (took_s, *_):
            figures["`up` to `ready`, s"][commit].append(took_s)


def drive(clones: dict[str, Path], figures: Figures) -> None:
    jpegs = load_frames(harness.LAKE)
    large = harness.model_of("nvidia-noise")
    with ExitStack() as held:
        stacks = {
            commit: held.enter_context(started(clone, [program(clone), "up"], "ready"))
            for commit, clone in clones.items()
        }
        for commit, (_, port, _) in list(stacks.items()) * ROUNDS:
            with SimulatorClient(port) as car:
                events = [car.pack(TelemetryEvent(jpeg, 14)) for jpeg in jpegs]
                took_ms = statistics.median(take_turn(car, events, 0))
            figures["One car's frame to reply, ms"][commit].append(took_ms)
            for cars in CARS:
                load = run_load(
                    target=GatewayTarget(f"{LOOPBACK}:{port}"),
                    jpegs=jpegs,
                    clients=cars,
                    seconds=3,
                    rate_per_s=cars * FRAMES_PER_S,
                )
                figures[f"p99 with {cars} cars, ms"][commit].append(load.as_json()["p99_ms"])
        for _, _, port in stacks.values():
            clonedrive.Server(f"{LOOPBACK}:{port}").push(large)
        for commit, (_, _, port) in list(stacks.items()) * ROUNDS:
            rate = run_load(ServerTarget(f"{LOOPBACK}:{port}"), jpegs, 8, 3).as_json()[
                "throughput_per_s"
            ]
            share = 100 * rate / bare_rate_per_s(large, jpegs)
            figures["The server's rate, % of decoding and the network alone"][commit].append(share)


def main() -> None:
    shutil.rmtree(folder := harness.RESULTS / "clones", ignore_errors=True)
    clones = {commit: folder / commit for commit in COMMITS}
    figures: Figures = defaultdict(lambda: defaultdict(list))
    for measure in (install, start, drive):
        measure(clones, figures)
    shutil.rmtree(folder)

    def cell(values: list[float]) -> str:
        spread = f" ({min(values):.3g} to {max(values):.4g})" if len(values) > 1 else ""
        return f"{statistics.median(values):.3g}{spread}"

    rows = (
        (name, *(cell(values[commit]) for commit in COMMITS)) for name, values in figures.items()
    )
    harness.print_table(("median (least to most)", *COMMITS), rows)


if __name__ == "__main__":
    main()
