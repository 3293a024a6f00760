"""Installing as the images and as users do, into fresh environments. These need a package index."""

import re
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from proving_ground.simulator_client import SimulatorClient
from tests.support.cars import ask
from tests.support.processes import ROOT, Up, posix_only, program

pytestmark = [posix_only, pytest.mark.installs]


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def replay(dockerfile, folder):
    """Run its COPY and pip steps in order, on just the files that .dockerignore lets through."""
    context, source, environment = folder / "context", folder / "src", folder / "env"
    for made in (context, source):
        made.mkdir()
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, context / name)
    venv.create(environment, with_pip=True)

    text = (ROOT / dockerfile).read_text()
    assert re.search(r"^USER [1-9]", text, re.MULTILINE)
    for name, default in re.findall(r"^ARG (\w+)=(.*)$", text, re.MULTILINE):
        text = text.replace(f"${{{name}}}", default)
    for step, words in re.findall(r"^(COPY|RUN pip) (.*)$", text, re.MULTILINE):
        arguments = shlex.split(words)
        if step == "RUN pip":
            call(environment / "bin/pip", *arguments, "--no-compile", cwd=source)
        elif arguments == [".", "."]:
            shutil.copytree(context, source, dirs_exist_ok=True)
        else:
            shutil.copy(context / arguments[0], source / arguments[1])
    call(environment / "bin/pip", "check")
    shutil.rmtree(source)
    return environment / "bin"


def assert_up_drives(programs, lap):
    with Up(command=[programs / "clonedrive", "up"]).ready() as up, SimulatorClient(up.port) as car:
        row = int(lap.steering.argmax())
        command = ask(car, lap.jpeg(row))
    assert command.steering == pytest.approx(lap.steering[row], abs=0.15)
    assert command.throttle > 0


@pytest.fixture(scope="module")
def server_image(tmp_path_factory):
    return replay("Dockerfile.server", tmp_path_factory.mktemp("server"))


def test_the_server_image_drives_and_evaluates_without_torch(server_image, lap, lap_folder):
    assert "torch" not in call(server_image / "pip", "list")
    assert_up_drives(server_image, lap)
    assert "departures" in call(server_image / "clonedrive", "evaluate", "bundled", lap_folder)
    call(server_image / "clonedrive", "inspect", lap_folder, "--report", "report.html")
    training = [server_image / "clonedrive", "train", lap_folder, "--out", "m.onnx"]
    assert "train extra" in subprocess.run(training, capture_output=True, text=True).stderr


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_outside_the_checkout_drives(server_image, lap, way):
    if way == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        (source,) = Path("dist").glob("*.whl")
    elif (ROOT / ".git").exists() and program("git"):
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    call(server_image / "pip", "uninstall", "--yes", "clonedrive")
    call(server_image / "pip", "install", source)
    assert_up_drives(server_image, lap)


def test_the_trainer_image_trains(tmp_path, lap_folder):
    programs = replay("Dockerfile.trainer", tmp_path)
    call(programs / "clonedrive", "train", lap_folder, "--out", "m.onnx", "--epochs", 1)
    assert Path("m.onnx").exists()
    shutil.rmtree(programs.parent)
