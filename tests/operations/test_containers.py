"""The Compose file in real containers. `.ci/containers` builds the images and runs this."""

import json
import os
import re
import shlex
import shutil
import subprocess
import time
import urllib.request
from itertools import islice
from pathlib import Path

import pytest

from clonedrive import BUNDLED_MODEL
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from tests.support.cars import BackgroundCar
from tests.support.docs import OPERATORS_STEPS, check_operators_outcome
from tests.support.models import write_model
from tests.support.ports import free_port
from tests.support.processes import ROOT, refusal, run, run_json
from tests.support.prometheus import query
from tests.support.services import http, wait_for

COMPOSE = os.environ.get("CHECKED_COMPOSE", "").split()
PUBLISHED = ("CLONEDRIVE", "CLONEDRIVE_GRPC", "CLONEDRIVE_CONTROLLER", "PROMETHEUS", "GRAFANA")
pytestmark = [pytest.mark.containers, pytest.mark.skipif(not COMPOSE, reason="run .ci/containers")]


class Compose:
    def __init__(self, recordings, files):
        self.files = files
        self.ports = {name: free_port() for name in PUBLISHED}
        self.port = self.ports["CLONEDRIVE"]
        self.server = ["--server", f"127.0.0.1:{self.ports['CLONEDRIVE_GRPC']}"]
        self.controller = ["--controller", f"127.0.0.1:{self.ports['CLONEDRIVE_CONTROLLER']}"]
        self._variables = {f"{name}_PORT": str(port) for name, port in self.ports.items()} | {
            "RECORDINGS": str(recordings),
            "CLONEDRIVE_RECORD": "/runs/first",
            "INFERENCE_CPUS": "1",
            "FILES": str(files),
        }

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [*COMPOSE, *map(str, arguments)]
        return subprocess.Popen(command, cwd=ROOT, env=os.environ | self._variables, **pipes)

    def __call__(self, *arguments, status=0):
        if status and "podman" in os.environ.get("DOCKER_HOST", ""):
            # Podman 4.3 reports 0 for any container that it has removed.
            arguments = [argument for argument in arguments if argument != "--rm"]
        process = self.start(*arguments)
        output = process.communicate(timeout=600)[0]
        assert process.returncode == status, output
        return output

    def up(self, *arguments):
        self("up", "--detach", "--wait", "--wait-timeout=300", "--no-build", *arguments)

    def token(self):
        return self("exec", "-T", "gateway", "cat", "/secrets/token").split()[-1]

    def active_model(self):
        return run_json("models", "list", *self.server)["active"]

    def has(self, expression):
        return query(f"127.0.0.1:{self.ports['PROMETHEUS']}", expression)

    def tool(self, *arguments, status=0):
        return self("run", "--rm", "-T", *arguments, status=status)


@pytest.fixture(scope="module")
def compose(lap_folder, tmp_path_factory):
    compose = Compose(lap_folder, tmp_path_factory.mktemp("files"))
    settings = ROOT / ".env"
    with settings.open("x") as file:  # It fails if you have one, and so never replaces yours.
        file.write(
            "CLONEDRIVE_TRIAL_METRES=150\nCLONEDRIVE_GRPC_PORT=1\nCLONEDRIVE_TOKEN=from-env\n"
        )
    try:
        compose.up()
        yield compose
    finally:
        compose("--profile", "*", "down", "--volumes", "--remove-orphans")
        settings.unlink()


def test_frames_get_the_steering_that_they_get_on_the_host(compose, lap):
    recording = lap
    rows = range(len(recording))
    events = (
        TelemetryEvent(recording.jpeg(row), 9, time_s=n / 20) for n, row in enumerate([*rows, 0])
    )
    with SimulatorClient(compose.port) as car:
        steering = [reply.steering for reply in islice(car.drive(lambda: next(events)), len(rows))]
    steer = load_model(BUNDLED_MODEL).steer
    expected = [min(max(steer(recording.frame(row)), -1), 1) for row in rows]
    assert steering == pytest.approx(expected, abs=1e-3)


def test_the_car_laps_the_lake(compose):
    assert ", 0 departures" in compose.tool("car", "--fast", "--laps=1")


def test_the_load_test_runs(compose):
    output = compose("run", "--rm", "-T", "loadtest", "loadtest", "--json")
    result = json.loads(output[output.index("{") : output.rindex("}") + 1])
    assert result["answered"] > 0 == result["errors"]


def test_the_capacity_is_found_and_plotted(compose):
    output = compose.tool("loadtest", "--find-capacity", "--seconds=1", "--plot=cars.png")
    assert "can drive" in output
    assert (compose.files / "cars.png").exists()


def test_guarded_pushes_give_their_verdicts_and_down_stops_the_car(compose):
    compose.up("--scale", "car=1")
    (compose.files / "junk.onnx").write_text("no model")
    write_model(compose.files / "lock.onnx", 1.0)
    shutil.copy(BUNDLED_MODEL, compose.files / "copy.onnx")
    compose.tool("cli", "speed", 20)
    for name, status in {"junk": 2, "lock": 1, "copy": 0}.items():
        compose.tool("cli", "models", "push", f"{name}.onnx", "--guarded", "--wait", status=status)
    assert re.search(r"promoted +it drove 1\d\d m", compose.tool("cli", "models", "history"))
    for expression in (
        'clonedrive_inference_last_change_timestamp_seconds{outcome="promoted", model="copy"}',
        'clonedrive_gateway_model_distance_meters_total{model="copy"} > 100',
        'ALERTS{alertname="ModelRefused"}',
    ):
        wait_for(lambda: compose.has(expression))  # noqa: B023
    compose.tool("cli", "models", "rollback")
    compose("down")
    assert "car" not in compose("ps", "--all", "--services").split()
    compose.up()


def test_the_operators_walk_through(compose):
    printed = []
    for words, status in OPERATORS_STEPS:
        if words[-1] in ("incidents", "--wait"):
            time.sleep(5)  # As a reader would: for the car to move, and an incident to be saved.
        printed.append(compose(*words[2:], status=status))
    check_operators_outcome("".join(printed), compose.files)
    compose.up()


def test_learn_reaches_the_server_with_the_token_of_the_env_file(compose):
    assert compose.token() == "from-env"
    assert "shadow" in compose.tool("trainer", "learn", "--track=lake", "--epochs=1", "--force")


def test_workers_follow_the_cpu_limit(compose):
    assert "with 1 worker," in compose("logs", "inference")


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
    # Long enough to be scraped: a lookup of its name from before it began can hang for seconds.
    training = "--set=training.patience=20", "--epochs=20"
    trainer = compose.start("run", "--rm", "-T", "--use-aliases", "trainer", *training)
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


def test_files_that_a_tool_writes_are_the_folders_owners(compose):
    if os.geteuid() == 0:
        os.chown(compose.files, 1234, 1234)
    printed = compose.tool("cli", "models", "pull", "--out=pulled.onnx")
    assert (compose.files / "pulled.onnx").exists(), printed
    assert (compose.files / "pulled.onnx").stat().st_uid == compose.files.stat().st_uid != 0


def test_no_web_page_may_read_prometheus(compose):
    url = f"http://127.0.0.1:{compose.ports['PROMETHEUS']}/api/v1/query?query=up"
    request = urllib.request.Request(url, headers={"Origin": "http://evil.example"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        assert "Access-Control-Allow-Origin" not in response.headers


def test_the_store_is_restored_from_a_backup_as_the_manual_says(compose):
    def stored():
        history = run_json("models", "history", *compose.server)
        return compose.active_model(), history

    def follow(lines):
        for line in lines:
            words = shlex.split(line.replace("./backup", str(compose.files / "backup")))
            if words[0] == "mkdir":
                Path(words[1]).mkdir()
            else:
                compose(*words[2:])

    _, _, section = (ROOT / "docs/deployment.md").read_text().partition("### Backing up")
    backing_up, restoring = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[:2]
    before = stored()
    follow(backing_up.splitlines())
    compose("down", "--volumes")
    follow(restoring.splitlines())
    compose.up()
    assert stored() == before
    assert before[0] != "bundled"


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
