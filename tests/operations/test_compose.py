"""The Compose file, checked and then run without containers."""

import json
import os
import random
import re
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import psutil
import pytest
import yaml

from tests.support.models import write_model
from tests.support.processes import ROOT, finish, program, run, run_json
from tests.support.prometheus import query
from tests.support.services import CLONEDRIVE, Process, http, wait_for

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DASHBOARD = json.loads((ROOT / "monitoring/grafana/dashboards/clonedrive.json").read_text())


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile.server Dockerfile.trainer",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.gpu.yml",
        "check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/ci.yml",
        *(
            f"kubernetes-validate --strict kubernetes/base/{name}.yaml"
            for name in ("inference", "controller", "gateway", "prometheus")
        ),
        "promtool check config monitoring/prometheus-kubernetes.yml",
        "promtool check config monitoring/prometheus.yml",
        "promtool test rules monitoring/alerts_test.yml",
    ],
)
def test_files_pass_their_own_checkers(command):
    name, *arguments = command.split()
    result = finish([program(name), *arguments], cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


def mounts_of(service):
    """The source and the target of each, from Compose's short form or its long one."""
    return [
        volume.split(":")[:2] if isinstance(volume, str) else (volume["source"], volume["target"])
        for volume in service.get("volumes", [])
    ]


def test_the_recordings_are_a_folder_however_they_are_named():
    (mount,) = (volume for volume in SERVICES["trainer"]["volumes"] if "RECORDINGS" in str(volume))
    assert (mount["type"], mount["read_only"]) == ("bind", True)


def test_a_one_off_command_recreates_no_service_and_takes_flags():
    for name in ("cli", "loadtest", "trainer", "car"):
        assert "depends_on" not in SERVICES[name]
    assert (
        "--find-capacity"
        in run(
            "--help", env=os.environ | {"CLONEDRIVE_COMMAND": "loadtest", "COLUMNS": "200"}
        ).stdout
    )


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_private_and_looked_after(name):
    service = SERVICES[name]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    if "profiles" not in service:
        assert service["restart"] == "unless-stopped"
        assert " " not in "".join(service["healthcheck"]["test"])  # Podman 4 splits at spaces.
    mounts = [source for source, _ in mounts_of(service)]
    assert all((ROOT / mount).exists() for mount in mounts if mount.startswith("./"))


@pytest.mark.parametrize("lock", ["server-cpu", "server-cuda", "trainer"])
def test_each_lock_pins_every_dependency_and_exactly_one_runtime(lock):
    pinned = {
        line.split("==")[0] for line in (ROOT / f"requirements/{lock}.txt").read_text().split()
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["train"] * (
        lock == "trainer"
    )
    assert {re.match(r"[\w-]+", line)[0] for line in needed} - pinned <= {"onnxruntime", "torch"}
    assert pinned & {"onnxruntime", "onnxruntime-gpu", "torch"} == {
        "onnxruntime" + "-gpu" * (lock == "server-cuda")
    }


class Containerless:
    """Each service gets a loopback address of its own, and each volume a folder."""

    def __init__(self, held, variables):
        self._held, self._variables = held, variables
        network = f"127.{random.randrange(1, 255)}.{random.randrange(255)}"
        self.hosts = {name: f"{network}.{number}" for number, name in enumerate(SERVICES, 1)}

    def resolved(self, text):
        return re.sub(rf"\b({'|'.join(SERVICES)})(?=:\d)", lambda name: self.hosts[name[1]], text)

    def _inside(self, name, text):
        def substituted(text):
            return re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: self._variables.get(m[1], m[2]), text)

        text = re.sub(
            r"0\.0\.0\.0|127\.0\.0\.1", self.hosts[name], self.resolved(substituted(text))
        )
        for source, target in mounts_of(SERVICES[name]):
            folder = Path(substituted(source)).absolute()
            folder.mkdir(exist_ok=True)
            text = re.sub(f"^{target}", str(folder), text)
        return text

    def start(self, name):
        service = SERVICES[name]
        environment = {
            key: self._inside(name, text) for key, text in service["environment"].items()
        }
        command = [*CLONEDRIVE, *(self._inside(name, word) for word in service["command"])]
        return self._held.enter_context(Process(command, env=os.environ | environment))

    def is_healthy(self, name):
        _, _, *words = (self._inside(name, word) for word in SERVICES[name]["healthcheck"]["test"])
        return finish([*CLONEDRIVE, *words]).returncode == 0


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")
def test_the_compose_services_drive_train_swap_and_fill_the_dashboard(held, lap_folder):
    compose = Containerless(held, {"RECORDINGS": str(lap_folder.parent), "CLONEDRIVE_EPOCHS": "4"})
    for name in ("inference", "controller", "gateway"):
        assert not compose.is_healthy(name)
        compose.start(name).wait_until(lambda: compose.is_healthy(name))  # noqa: B023

    for file in ("prometheus.yml", "alerts.yml"):
        Path(file).write_text(compose.resolved((ROOT / "monitoring" / file).read_text()))
    prometheus = compose.resolved("prometheus:9090")
    held.enter_context(
        Process(
            [
                program("prometheus"),
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data",
                f"--web.listen-address={prometheus}",
            ]
        )
    )

    server = ["--server", compose.resolved("inference:50051")]
    run(
        "models",
        "push",
        write_model(Path("other.onnx")),
        "--shadow",
        "--token-file=secrets/token",
        *server,
    )
    compose.start("car")
    assert compose.start("loadtest").popen.wait(120) == 0
    trainer = compose.start("trainer")

    waiting = {
        target["expr"].replace("$__rate_interval", "20s").replace("$__range", "1h")
        for panel in DASHBOARD["panels"]
        for target in panel.get("targets", [])
        if not panel["title"].startswith("Incidents")  # test_dashboard.py has those.
    } | {
        'rate(clonedrive_gateway_frames_total{reply="driven"}[20s]) > 5',
        "clonedrive_gateway_speed_meters_per_second > 6",
    }
    # The trainer gets only short turns, so that it is scraped however fast the machine.
    trainer.wait_until(lambda: "epoch  1/" in trainer.log)
    held_up = psutil.Process(trainer.popen.pid)
    deadline_s = time.monotonic() + 120
    while waiting and time.monotonic() < deadline_s:
        held_up.suspend()
        waiting = {expression for expression in waiting if not query(prometheus, expression)}
        time.sleep(0.5)
        held_up.resume()
        time.sleep(0.02)
    assert waiting == set()

    assert trainer.popen.wait(300) == 0, trainer.log
    wait_for(lambda: run_json("models", "list", *server)["active"] == "trained")
    for address in ("gateway:4567", "inference:9101", "controller:9102"):
        text = http(f"http://{compose.resolved(address)}/metrics")[1]
        lint = subprocess.run(
            [program("promtool"), "check", "metrics"],
            input=text,
            capture_output=True,
            timeout=60,
            text=True,
        )
        assert lint.returncode == 0, lint.stderr
