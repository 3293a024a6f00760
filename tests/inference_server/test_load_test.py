"""Sweeps, capacity, and models by name."""

import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from clonedrive_server.load_test.capacity import MOST_CARS, find_capacity
from clonedrive_server.load_test.runner import Outcome
from clonedrive_server.load_test.sweep import Sweep
from tests.support.models import write_model
from tests.support.ports import free_port
from tests.support.processes import ROOT, refusal, run, run_json
from tests.support.services import Process, Stack, http, wait_for


@pytest.mark.parametrize("most", [0, 1, 5, 19, 300, 5000])
def test_the_search_finds_the_capacity_to_a_twentieth(most):
    expected = min(most, MOST_CARS)
    assert 0.95 * expected <= find_capacity(lambda cars: cars <= most, MOST_CARS) <= expected


def test_a_reply_that_no_car_would_wait_for_is_given_up():
    outcome = Outcome(1, None, 1, np.zeros(3), np.array([2, 3, 537]), Counter(overloaded=1))
    assert outcome.given_up_share == 0.5


@pytest.mark.parametrize("flag", ["--clients=1,x", "--clients=0", "--rate=nan", "--rate="])
def test_a_bad_list_is_refused(flag):
    assert "takes numbers" in refusal("loadtest", flag)


@pytest.mark.long
def test_stored_models_are_compared_while_another_steers(start_server, steer, lap_folder):
    server = start_server("--max-loaded=1", "--max-streams=3")
    at = "--server", server.address
    for name, work in (("quick", 0), ("slow", 4)):
        run("models", "push", write_model(Path(f"{name}.onnx"), work=work), "--no-activate", *at)
    briefly = "loadtest", "--seconds=0.3", "--recording", lap_folder, *at
    runs = run_json(*briefly, "--model=quick,slow", "--clients=1,2", "--plot=sweep.png")["runs"]
    assert [(run["model"], run["clients"]) for run in runs] == [
        (name, clients) for name in ("quick", "slow") for clients in (1, 2)
    ]
    assert set(runs[0]["stage_ms"]) == {"queue", "decode", "network", "transport"}
    assert server.metric("clonedrive_inference_model_seconds_count", model="slow") > 0
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")
    assert steer(server)[0] == "bundled"
    assert "no model named" in refusal(*briefly, "--model=other")

    sentence = run(*briefly, "--find-capacity", "--max-p99=1500").stdout.splitlines()[-1]
    assert re.match(
        r"The server alone answers [\d,]+ frames a second with bundled on cpu", sentence
    )
    assert "car" not in sentence
    run(*briefly, "--find-capacity", "--max-p99=0", status=1)


@pytest.mark.long
def test_the_search_goes_through_the_whole_stack(held, tmp_path, lap_folder, monkeypatch):
    stack = Stack(held, tmp_path)
    monkeypatch.setenv("CLONEDRIVE_GATEWAY", stack.gateway.address)  # As under Compose.
    monkeypatch.setattr("clonedrive_server.load_test.sweep.MOST_CARS", 8)
    searching = "--find-capacity", "--seconds=1", "--max-p99=5000", "--recording", lap_folder
    result = run_json("loadtest", *searching)
    assert result["capacity_cars"] == 7
    assert stack.controller.metric("clonedrive_controller_updates_total") > 0
    assert stack.server.metric("clonedrive_inference_road_readings_total") > 0


def test_a_load_under_which_the_road_goes_unread_is_not_held():
    class Starved(Sweep):
        def __init__(self):
            self.runs = []

        def run(self, clients, rate_per_s):
            quick = np.ones(1)
            return Outcome(
                clients, rate_per_s, 5, quick, quick, Counter(), road_readings_per_s=200 / clients
            )

    assert Starved().capacity_cars(max_p99_ms=50) == 17


@pytest.mark.long
def test_a_plain_script_can_be_tested_for_comparison(held, lap_folder):
    port = free_port()
    held.enter_context(Process([sys.executable, ROOT / "tests/support/slow_script.py", port]))
    wait_for(lambda: http(f"http://127.0.0.1:{port}/metrics")[0] == 404)
    aim = "--gateway", f"127.0.0.1:{port}", "--recording", lap_folder
    result = run_json("loadtest", *aim, "--clients=1", "--seconds=0.5", "--rate=4")
    assert (result["errors"], result["answered"]) == (0, 2)
    assert result["p50_ms"] >= 50  # Its greeting is taken for no reply.
