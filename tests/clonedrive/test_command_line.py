"""What all commands share: their help, their variables, their logs and the commands they print."""

import json
import os
import re
import sys
from datetime import datetime
from pathlib import Path

import pytest

from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import LakeCar
from tests.support.models import model_bytes
from tests.support.processes import refusal, run
from tests.support.services import Service, Stack, http, wait_for


def test_help_shows_no_python_type_and_cuts_no_name():
    commands = re.findall(r"^  ([a-z]+)  ", run("--help").stdout, re.MULTILINE)
    assert {"train", "incidents", "models"} <= set(commands)
    for command in commands:
        text = run(command, "--help").stdout
        assert not re.search(r"<bool>|list\[|…|\w\.\.\.$", text.partition("\n")[2], re.MULTILINE)
        assert ("--blur" in text) == (command == "import")


def test_a_device_that_only_the_other_kind_of_command_has_stops_neither(held, monkeypatch):
    monkeypatch.setenv("CLONEDRIVE_DEVICE", "mps")
    held.enter_context(Service("serve")).ready()
    monkeypatch.setenv("CLONEDRIVE_DEVICE", "webgpu")
    assert "nowhere" in refusal("train", "nowhere", "--out=m.onnx")


def test_a_printed_command_begins_as_this_one_did():
    unset = {name: value for name, value in os.environ.items() if "INVOCATION" not in name}
    Path("steps.csv").write_text("time,speed,throttle\n0,0,0\n")
    told = refusal("identify", "steps.csv", env=unset | {"PATH": ""})
    assert Path(sys.executable).name in told
    assert " -m clonedrive up --step-test" in told


def test_a_log_that_is_kept_has_dates_and_zones_and_the_metrics_answer_no_strange_name(held):
    controller = held.enter_context(Service("controller")).ready()
    wait_for(lambda: "listening" in controller.log)
    assert datetime.fromisoformat(controller.log.split()[0]).tzinfo
    metrics = f"http://127.0.0.1:{controller.metrics_port}/metrics"
    strangers = {}, {"Host": "evil.example"}, {"Origin": "http://evil.example"}
    assert [http(metrics, headers=headers)[0] for headers in strangers] == [200, 403, 403]


@pytest.mark.long
def test_a_departure_is_a_warning_with_its_car_and_model_as_fields(held, tmp_path):
    flags = ["--log-format=json", "--log-level=warning"]
    stack = Stack(held, tmp_path, model_bytes(0.12), gateway=flags)
    car = LakeCar(held.enter_context(SimulatorClient(stack.port)), run_off_m=1)
    car.drive_until(lambda: "departure" in stack.gateway.log)
    lines = [json.loads(line) for line in stack.gateway.log.splitlines()]
    assert {line["level"] for line in lines} == {"WARNING"}
    departure = next(line for line in lines if "departure" in line["message"])
    assert (departure["service"], departure["car"], departure["model"]) == ("gateway", 1, "known")
    assert datetime.fromisoformat(departure["time"]).tzinfo
