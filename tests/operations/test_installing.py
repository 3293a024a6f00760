"""Installing as users and the images do, into fresh environments. These need a package index."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import pytest

from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from protos.generate import generate
from requirements.install import Machine, obstacle
from tests.support.cars import ask
from tests.support.ports import free_port
from tests.support.processes import ROOT, finish
from tests.support.services import PATIENT, Process, Up, http

pytestmark = pytest.mark.installs

UV = (sys.executable, "-m", "uv")
# By the docs' name: what `run.py` sees there, and what uv calls it.
SYSTEMS = {
    "Windows 10 or 11, x64": ("win-amd64", 0, "x86_64-pc-windows-msvc"),
    "macOS 14 or later, Apple silicon": ("macos-arm64", 14, "aarch64-apple-darwin"),
    "macOS 13, Apple silicon": ("macos-arm64", 13, "aarch64-apple-darwin"),
    "macOS 13 or later, Intel": ("macos-x86_64", 13, "x86_64-apple-darwin"),
    "Linux, x86-64": ("linux-x86_64", 0, "x86_64-manylinux_2_28"),
    "Linux, Arm": ("linux-aarch64", 0, "aarch64-manylinux_2_28"),
}
TABLE = re.findall(
    r"^\| (.+?) \| 3\.11 to 3\.(\d+) \| Yes \| (Yes|No)",
    (ROOT / "docs" / "install.md").read_text(encoding="utf-8"),
    re.MULTILINE,
)


def call(*command, **options):
    result = finish(command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def programs_of(environment):
    return Path(environment).absolute() / ("Scripts" if os.name == "nt" else "bin")


def fresh_environment(*packages):
    call(*UV, "venv", "--python", sys.executable, "env")
    call(*UV, "pip", "install", "--python", "env", *packages)
    return programs_of("env")


def assert_up_drives(command, lap):
    with Up(command=[*command, "up", *PATIENT]) as up, SimulatorClient(up.ready().port) as car:
        row = int(lap.steering.argmax())
        reply = ask(car, lap.jpeg(row))
    assert reply.steering == pytest.approx(lap.steering[row], abs=0.2)
    assert reply.throttle > 0


def test_the_docs_table_has_every_system():
    assert [system for system, _, _ in TABLE] == list(SYSTEMS)


@pytest.mark.parametrize(("system", "newest", "trains"), TABLE)
def test_each_row_of_the_table_resolves_and_run_py_agrees(system, newest, trains):
    platform, macos, target = SYSTEMS[system]
    Path("torch.txt").write_text("torch==2.13.0")

    def resolves(minor, with_torch):
        flags = ["--python-platform", target, "--python-version", f"3.{minor}"]
        if with_torch:
            flags += ["--extra=train", "--constraints=torch.txt"]
        command = [*UV, "pip", "compile", "--only-binary=:all:", ROOT / "pyproject.toml", *flags]
        on_macos = os.environ | {"MACOSX_DEPLOYMENT_TARGET": f"{macos}.0"} if macos else None
        result = finish(command, env=on_macos)
        assert result.returncode == 0 or "No solution found" in result.stderr, result.stderr
        return result.returncode == 0

    cases = list(product(range(11, int(newest) + 1), (False, True)))
    with ThreadPoolExecutor(len(cases)) as pool:  # Each mostly waits for the index.
        resolved = list(pool.map(resolves, *zip(*cases, strict=True)))
    for (minor, with_torch), does in zip(cases, resolved, strict=True):
        is_allowed = obstacle(Machine(platform, (3, minor), macos), trains=with_torch) is None
        assert does == is_allowed == (trains == "Yes" or not with_torch), (minor, with_torch)
    assert "python.org" in obstacle(Machine(platform, (3, int(newest) + 1), macos), trains=False)


def test_the_stubs_are_current(tmp_path):
    generate(tmp_path)
    fresh = {path.name: path.read_text() for path in (tmp_path / "clonedrive_protos").iterdir()}
    assert fresh == {path.name: path.read_text() for path in ROOT.glob("protos/*/*_pb2*.py*")}


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest releases predate this Python")
def test_a_wheel_with_the_oldest_releases_allowed_does_all_but_train(lap, lap_folder):
    call(*UV, "build", "--quiet", "--out-dir", "dist", ROOT)
    oldest = ["--resolution=lowest-direct", "--requirements", ROOT / "pyproject.toml"]
    clonedrive = fresh_environment(*oldest, *Path("dist").glob("*.whl")) / "clonedrive"
    installed = call(*UV, "pip", "freeze", "--python", "env")
    assert {"onnxruntime==1.23.0", "grpcio==1.76.0"} < set(installed.split())
    assert "torch" not in installed
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        assert [name for name in wheel.namelist() if not name.startswith("clonedrive")] == []

    assert_up_drives([clonedrive], lap)
    assert "departures" in call(clonedrive, "evaluate", "bundled", lap_folder)
    call(clonedrive, "inspect", lap_folder, "--report", "report.html")
    call(clonedrive, "video", lap_folder, "--out", "lap.mp4")
    keras = ROOT / "tests" / "trainer" / "keras_files" / "keras2.h5"
    call(clonedrive, "import", keras, "--out", "imported.onnx")
    for arguments, words in (
        (["train", lap_folder, "--out", "m.onnx"], "train extra"),
        (["up", "--sped"], "No such option"),
    ):
        result = finish([clonedrive, *arguments])
        assert (result.returncode, words in result.stderr) == (2, True), result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the image's pins are for Linux")
def test_the_server_images_files_and_pins_drive(lap):
    Path("context").mkdir()
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, f"context/{name}")
    pins = ["--requirements", "context/requirements/server-cpu.txt"]
    programs = fresh_environment("--no-deps", *pins, "./context")
    call(*UV, "pip", "check", "--python", "env")
    shutil.rmtree("context")
    assert_up_drives([programs / "clonedrive"], lap)


def test_run_py_installs_a_fresh_clone_and_mends_an_install_that_was_cut_short():
    shutil.copytree(ROOT, "clone", ignore=shutil.ignore_patterns(".*", "results"))
    asking = (sys.executable, "clone/run.py", "evaluate", "--help")
    assert "RECORDING" in call(*asking)
    port = free_port()
    ports = "--port", port, "--grpc-port", free_port()
    with Process([sys.executable, "run.py", "up", *ports], cwd="clone") as up:
        up.wait_until(lambda: "ready" in up.log.splitlines())
        shown = json.loads(http(f"http://127.0.0.1:{port}/api/services")[1])["commands"]
        pasted = f"{shown['car']} --laps 1 --fast"
        assert " run.py car " in pasted
        assert "lap 1" in subprocess.check_output(pasted, shell=True, cwd="clone", text=True)

    (mark,) = Path("clone/.venv").glob("installed-*")
    mark.unlink()
    next(Path("clone/.venv").glob("**/site-packages/typer/main.py")).write_text("cut sho")
    next(Path("clone/.venv").glob("**/site-packages/pip/__main__.py")).unlink()
    assert "RECORDING" in call(*asking)
