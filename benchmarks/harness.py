"""What the benchmarks share: services, peers' environments, models and tables."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from clonedrive_core.plumbing.network import LOOPBACK
from clonedrive_gateway.settings import GatewayOptions
from clonedrive_trainer.recipe import load_recipe
from tests.support.services import CLONEDRIVE, Service, Stack, http, wait_for

ROOT = Path(__file__).parent.parent
RECORDINGS = Path(os.environ.get("RECORDINGS", ROOT.parent / "shared" / "recordings"))
LAKE = RECORDINGS / "lake-joystick"
RESULTS = ROOT / "benchmarks" / "results"
LAST_RELEASE = "94efefc"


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


def checkout_of(commit: str) -> Path:
    """Return a copy of that commit's files, made on first use."""
    folder = RESULTS / "releases" / commit
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        archive = folder.with_suffix(".zip")
        subprocess.run(["git", "archive", commit, f"--output={archive}"], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
    return folder


def program_of(checkout: Path, first: str = "pass") -> list[str]:
    """Return the `clonedrive` command of that checkout, which runs the statement `first`."""
    packages = checkout.glob("*/clonedrive_*/__init__.py")
    paths = [str(checkout), *(str(package.parents[1]) for package in packages)]
    for_children = f"os.environ['PYTHONPATH'] = {os.pathsep.join(paths)!r}"
    start = f"import os, sys; sys.path[:0] = {paths!r}; {for_children}; {first}"
    return [sys.executable, "-c", f"{start}; from clonedrive.cli import main; main()"]


def clonedrive(*arguments: object, **options: Any) -> float:
    """Run a command to its end. Returns the seconds that it took."""
    started_s = time.perf_counter()
    subprocess.run([*CLONEDRIVE, *map(str, arguments)], check=True, capture_output=True, **options)
    return time.perf_counter() - started_s


def family_of(pid: int) -> list[psutil.Process]:
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def await_port(port: int) -> None:
    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    wait_for(listens, timeout_s=120)


@contextmanager
def server(*arguments: object) -> Iterator[Service]:
    with (
        tempfile.TemporaryDirectory() as store,
        Service("serve", "--models", store, *arguments) as started,
    ):
        yield started.ready()


@contextmanager
def stack(
    model: Path, *gateway_flags: object, program: Sequence[object] = CLONEDRIVE
) -> Iterator[tuple[Service, Service, Service]]:
    """Start the gateway, the inference server and the controller, with the usual deadline."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        flags = [f"--deadline-ms={GatewayOptions.deadline_ms}", *gateway_flags]
        started = Stack(held, Path(folder), serve=[model], gateway=flags, program=program)
        yield started.gateway, started.server, started.controller


def set_speed(gateway: Service, speed_mph: float) -> None:
    status, text = http(f"{gateway.url}/api/speed", {"speed_mph": speed_mph})
    assert status == 200, text


def model_of(recipe: str) -> Path:
    """A model with the recipe's network. One epoch is enough where only time is measured."""
    path = RESULTS / f"{recipe}-briefly.onnx"
    if not path.exists():
        clonedrive("train", LAKE, "--recipe", recipe, "--epochs=1", "--no-lap", "--out", path)
    return path


def untrained(recipe_name: str, folder: Path) -> Path:
    """Return a model with the recipe's network and random weights. It needs no data or download."""
    from clonedrive_trainer.networks.export import as_onnx
    from clonedrive_trainer.workflows.plans import fresh_network

    recipe = load_recipe(recipe_name)
    layers = [layer.model_dump(exclude={"weights"}) for layer in recipe.network.layers]
    network = fresh_network(recipe.changed({"network.layers": layers}), seed=0).eval()
    (folder / f"{recipe_name}.onnx").write_bytes(as_onnx(network).SerializeToString())
    return folder / f"{recipe_name}.onnx"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table as Markdown, ready for the docs."""
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
