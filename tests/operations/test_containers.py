"""The Compose file in real containers. `.ci/containers` builds the images and runs this."""

import json
import os
import subprocess
from itertools import islice
from pathlib import Path
from urllib.parse import urlencode

import pytest

from clonedrive import BUNDLED_MODEL
from model_file.model import load_model
from proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from recording.reader import open_recording
from tests.support.cars import BackgroundCar
from tests.support.models import write_model
from tests.support.ports import free_port
from tests.support.processes import ROOT, refusal, run, run_json
from tests.support.services import http, wait_for

COMPOSE = os.environ.get("CHECKED_COMPOSE", "").split()
PUBLISHED = ("CLONEDRIVE", "CLONEDRIVE_GRPC", "CLONEDRIVE_CONTROLLER", "PROMETHEUS", "GRAFANA")
pytestmark = [pytest.mark.containers, pytest.mark.skipif(not COMPOSE, reason="run .ci/containers")]


class Compose:
    def __init__(self, recordings):
        self.ports = {name: free_port() for name in PUBLISHED}
        self.port = self.ports["CLONEDRIVE"]
        self.server = ["--server", f"127.0.0.1:{self.ports['CLONEDRIVE_GRPC']}"]
        self.controller = ["--controller", f"127.0.0.1:{self.ports['CLONEDRIVE_CONTROLLER']}"]
        self._variables = {f"{name}_PORT": str(port) for name, port in self.ports.items()} | {
            "RECORDINGS": str(recordings),
            "CLONEDRIVE_RECORD": "/runs/first",
            "INFERENCE_CPUS": "1",
        }

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [*COMPOSE, *map(str, arguments)]
        return subprocess.Popen(command, cwd=ROOT, env=os.environ | self._variables, **pipes)

    def __call__(self, *arguments):
        process = self.start(*arguments)
        output = process.communicate(timeout=600)[0]
        assert process.returncode == 0, output
        return output

    def up(self, *arguments):
        self("up", "--detach", "--wait", "--wait-timeout=300", "--no-build", *arguments)

    def token(self):
        return self("exec", "-T", "gateway", "cat", "/secrets/token").split()[-1]

    def active_model(self):
        return run_json("models", "list", *self.server)["active"]

    def has(self, query):
        address = f"http://127.0.0.1:{self.ports['PROMETHEUS']}/api/v1/query"
        status, text = http(f"{address}?{urlencode({'query': query})}")
        return status == 200 and json.loads(text)["data"]["result"]


@pytest.fixture(scope="module")
def compose(lap_folder):
    compose = Compose(lap_folder)
    try:
        compose.up()
        yield compose
    finally:
        compose("--profile", "*", "down", "--volumes", "--remove-orphans")


def test_frames_get_the_steering_that_they_get_on_the_host(compose, lap):
    lake = ROOT.parent / "shared" / "recordings" / "lake-keyboard"
    sources = open_recording(lake) if lake.is_dir() else lap
    rows = range(len(sources))
    sights = (
        TelemetryEvent(sources.jpeg(row), 9, time_s=n / 20) for n, row in enumerate([*rows, 0])
    )
    with SimulatorClient(compose.port) as car:
        steering = [one.steering for one in islice(car.drive(lambda: next(sights)), len(rows))]
    steer = load_model(BUNDLED_MODEL).steer
    expected = [min(max(steer(sources.frame(row)), -1), 1) for row in rows]
    assert steering == pytest.approx(expected, abs=1e-3)


def test_the_car_laps_the_lake(compose):
    lap = "car", "--track=lake", "--fast", "--laps=1"
    assert ", 0 departures" in compose("run", "--rm", "-T", "car", *lap)


def test_the_load_test_runs(compose):
    output = compose("run", "--rm", "-T", "loadtest", "loadtest", "--json")
    result = json.loads(output[output.index("{") : output.rindex("}") + 1])
    assert result["answered"] > 0 == result["errors"]


def test_workers_follow_the_cpu_limit(compose):
    assert "with 2 workers" in compose("logs", "inference")


def test_a_model_from_the_host_takes_over_by_either_way(compose):
    copied = write_model(Path("copied.onnx").absolute(), 0.1)
    compose("cp", copied, "inference:/models/")
    wait_for(lambda: compose.active_model() == "copied")

    pushing = ["models", "push", write_model(Path("pushed.onnx"), 0.2), *compose.server]
    assert "docker compose exec gateway cat /secrets/token" in refusal(*pushing)
    run(*pushing, "--token", compose.token())
    with BackgroundCar(compose.port) as car:
        assert car.replies[-1].steering == 0.2


def test_the_trainer_hands_over_and_prometheus_has_every_target(compose):
    trainer = compose.start("run", "--rm", "-T", "--use-aliases", "trainer")
    everyone = 'count(max_over_time(up{job=~"gateway|inference|controller|trainer"}[5m]) == 1) == 4'
    output = trainer.communicate(timeout=600)[0]
    assert trainer.returncode == 0, output
    assert "built without CUDA" in output
    assert compose.has(everyone)
    assert compose.has('clonedrive_gateway_frames_total{reply="driven"}')
    wait_for(lambda: compose.active_model() == "trained")


def test_grafana_has_the_dashboard(compose):
    if "grafana" not in compose("ps", "--services"):
        pytest.skip("Grafana's image has no stand-in")
    assert (
        http(f"http://127.0.0.1:{compose.ports['GRAFANA']}/api/dashboards/uid/clonedrive")[0] == 200
    )


def test_a_recreated_server_is_found_again(compose):
    with BackgroundCar(compose.port) as car:
        compose("rm", "--stop", "--force", "inference")
        car.wait_until_driven(False)
        compose.up("--no-deps", "inference")
        car.wait_until_driven()
    assert car.connections == 1


def test_the_volumes_survive_down_and_up(compose):
    def kept():
        first_row = compose("exec", "-T", "gateway", "head", "-1", "/runs/first/driving_log.csv")
        return (
            compose.active_model(),
            compose.token(),
            first_row,
            run("speed", *compose.controller).stdout,
        )

    run("speed", 11, *compose.controller, "--token", compose.token())
    before = kept()
    compose("down")
    compose.up()
    assert kept() == before
    assert before[0] != "bundled"
    assert ".jpg" in before[2]
