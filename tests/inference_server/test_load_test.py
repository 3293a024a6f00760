"""Sweeps, capacity, and models by name."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from clonedrive_server.load_test.capacity import MOST_CARS, find_capacity
from clonedrive_server.load_test.runner import Outcome
from tests.support.models import write_model
from tests.support.processes import refusal, run, run_json


@pytest.mark.parametrize("most", [0, 1, 5, 19, 300, 5000])
def test_the_search_finds_the_capacity_to_a_twentieth(most):
    expected = min(most, MOST_CARS)
    assert 0.95 * expected <= find_capacity(lambda cars: cars <= most) <= expected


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
    assert sentence.startswith("bundled on cpu can drive 3 cars")
    run(*briefly, "--find-capacity", "--max-p99=0", status=1)
