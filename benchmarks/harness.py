"""What the benchmarks share: processes, peers' environments, models and tables."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import venv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from prometheus_client.parser import text_string_to_metric_families

from plumbing.network import LOOPBACK, free_port

ROOT = Path(__file__).parent.parent
RECORDINGS = Path(os.environ.get("RECORDINGS", ROOT.parent / "shared" / "recordings"))
LAKE = RECORDINGS / "lake-joystick"
RESULTS = ROOT / "benchmarks" / "results"
LAST_RELEASE = "b1db520"
CLONEDRIVE = (sys.executable, "-m", "clonedrive")


def python_of(environment: str) -> str:
    """A peer's own Python. Its environment is made on first use."""
    folder = ROOT / f".venv-{environment}"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
        requirements = ROOT / "benchmarks" / "peers" / f"{environment}.txt"
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
    return str(python)


def peer(environment: str, module: str) -> list[str]:
    """The command for a module of `peers`."""
    return [python_of(environment), "-m", f"benchmarks.peers.{module}"]


def clonedrive(*arguments: object, **options: Any) -> float:
    """Run a command to its end. Returns the seconds that it took."""
    started_s = time.perf_counter()
    subprocess.run([*CLONEDRIVE, *map(str, arguments)], check=True, capture_output=True, **options)
    return time.perf_counter() - started_s


@contextmanager
def running(command: Sequence[object], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Its output goes to results/processes.log, unless `options` say otherwise."""
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / "processes.log").open("a") as log:
        quiet = {"stdout": log, "stderr": log, "env": os.environ | {"ORT_DISABLE_TELEMETRY": "1"}}
        settings: dict[str, Any] = {"cwd": ROOT, **quiet, **options}
        process = subprocess.Popen(list(map(str, command)), text=True, **settings)
        try:
            yield process
        finally:
            family = family_of(process.pid) if process.poll() is None else []
            process.terminate()
            for straggler in psutil.wait_procs(family, timeout=10)[1]:
                straggler.kill()


def family_of(pid: int) -> list[psutil.Process]:
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]


def await_port(port: int, timeout_s: float = 120) -> None:
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        with socket.socket() as probe:
            if probe.connect_ex((LOOPBACK, port)) == 0:
                return
        time.sleep(0.1)
    raise TimeoutError(f"nothing listens on port {port}; see {RESULTS / 'processes.log'}")


@dataclass(frozen=True)
class Service:
    pid: int
    port: int
    metrics_port: int

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def metric(self, name: str, **labels: str) -> float:
        with urllib.request.urlopen(f"http://{LOOPBACK}:{self.metrics_port}/metrics") as response:
            families = text_string_to_metric_families(response.read().decode())
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


@contextmanager
def service(name: str, *arguments: object) -> Iterator[Service]:
    port = free_port()
    metrics_port = port if name == "gateway" else free_port()
    ports = ["--port", port] + ([] if name == "gateway" else ["--metrics-port", metrics_port])
    with tempfile.TemporaryDirectory() as store:
        flags = ["--models", store] if name == "serve" else []
        with running([*CLONEDRIVE, name, *ports, *flags, *arguments]) as process:
            await_port(port)
            yield Service(process.pid, port, metrics_port)


@contextmanager
def stack(model: Path, *gateway_flags: object) -> Iterator[tuple[Service, Service, Service]]:
    """The gateway, the inference server and the controller."""
    with service("serve", model) as server, service("controller") as controller:
        back_ends = ["--server", server.address, "--controller", controller.address]
        with service("gateway", *back_ends, *gateway_flags) as gateway:
            yield gateway, server, controller


def set_speed(gateway: Service, speed_mph: float) -> None:
    body = f'{{"speed_mph": {speed_mph}}}'.encode()
    kind = {"Content-Type": "application/json"}
    urllib.request.urlopen(
        urllib.request.Request(f"http://{gateway.address}/api/speed", body, kind)
    )


def model_of(recipe: str) -> Path:
    """A model with the recipe's network. One epoch is enough where only time is measured."""
    path = RESULTS / f"{recipe}-briefly.onnx"
    if not path.exists():
        clonedrive("train", LAKE, "--recipe", recipe, "--epochs=1", "--no-lap", "--out", path)
    return path


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
