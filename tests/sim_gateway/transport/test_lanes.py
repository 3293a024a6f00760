"""Cars that share a lane, through real services."""

import json
from pathlib import Path

import pytest
from flask import Request

import clonedrive
from clonedrive_core.plumbing.access import Access
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_gateway.transport.car_trust import CarTrust
from tests.support.cars import BackgroundCar, ask, lake_jpeg
from tests.support.models import failing_model, grey_jpeg, model_bytes
from tests.support.processes import run, run_json
from tests.support.services import Stack, http, wait_for


def all_at_once(cars, jpegs):
    for car, jpeg in zip(cars, jpegs, strict=True):
        car.send(TelemetryEvent(jpeg, 5.0))
    return [car.receive() for car in cars]


@pytest.mark.parametrize("worker", ["threads", "eventlet"])
def test_waiting_cars_travel_together_and_each_gets_its_own_answer(held, tmp_path, worker):
    flags = {"serve": ["--workers=1"], "gateway": ["--worker", worker]}
    stack = Stack(held, tmp_path, model_bytes(gain=1), **flags)
    cars = [held.enter_context(SimulatorClient(stack.port)) for _ in range(24)]
    levels = range(0, 240, 10)
    jpegs = [grey_jpeg(level) for level in levels]
    for _ in range(20):
        steering = [reply.steering for reply in all_at_once(cars, jpegs)]
        assert steering == pytest.approx([level / 255 for level in levels], abs=0.005)
    messages = stack.gateway.metric("clonedrive_gateway_stage_seconds_count", stage="back_ends")
    assert messages < 20 * len(cars) / 2


def test_one_cars_bad_image_nan_or_silence_is_no_others(held, tmp_path):
    stack = Stack(held, tmp_path, failing_model(0.2), serve=["--workers=1"])
    cars = [held.enter_context(SimulatorClient(stack.port)) for _ in range(16)]
    all_at_once(cars, [grey_jpeg()] * 16)
    halfway = cars.pop()
    halfway.socket.sendall(halfway.pack(TelemetryEvent(grey_jpeg(), 5.0))[:500])
    replies = all_at_once(cars, [b"no image", grey_jpeg(77), *[grey_jpeg()] * 13])
    assert [reply.throttle > 0 for reply in replies] == [False, False, *[True] * 13]


@pytest.mark.long
def test_a_load_test_that_fills_every_queue_leaves_a_real_car_driven(held, tmp_path, lap_folder):
    stack = Stack(held, tmp_path, model_bytes(work=1), serve=["--max-queue=1", "--max-streams=32"])
    load = "loadtest", "--seconds=2", "--clients=40", "--recording", lap_folder
    with BackgroundCar(stack.port) as car:
        assert run_json(*load, "--server", stack.server.address)["errors"] > 0
        run(*load, "--gateway", stack.gateway.address)
    assert car.replies
    assert "car 1 gets safe replies" not in stack.gateway.log


@pytest.mark.long
def test_a_trial_model_steers_its_car_apart_from_the_others(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.01), serve=["--workers=1"])
    cars = [held.enter_context(SimulatorClient(stack.port)) for _ in range(8)]
    jpegs = [lake_jpeg()] * len(cars)
    all_at_once(cars, jpegs)
    Path("new.onnx").write_bytes(model_bytes(0.02))
    clonedrive.Server(stack.server.address).push("new.onnx", guarded=True)
    wait_for(lambda: 0.02 in [reply.steering for reply in all_at_once(cars, jpegs)])
    all_at_once(cars, jpegs)
    for _ in range(20):
        assert sorted(reply.steering for reply in all_at_once(cars, jpegs)) == [0.01] * 7 + [0.02]


@pytest.mark.parametrize(
    ("peer", "query", "token", "networks", "is_trusted"),
    [
        ("127.0.0.1", "", "right", "", True),
        ("10.0.0.1", "", "right", "", True),  # This machine, by its other address.
        ("10.0.0.7", "", "right", "", False),
        ("10.0.0.7", "token=None", None, "", False),
        ("10.0.0.7", "token=wrong", "right", "", False),
        ("10.0.0.7", "token=right", "right", "", True),
        ("172.18.0.1", "", "right", "10.1.0.0/16,172.16.0.0/12", True),
    ],
)
def test_which_cars_count(peer, query, token, networks, is_trusted):
    request = Request({"REMOTE_ADDR": peer, "QUERY_STRING": query})
    trust = CarTrust(Access("0.0.0.0", token), networks)
    assert trust.covers(request, own_address="10.0.0.1") == is_trusted


def test_a_cars_own_count_and_an_impossible_speed_count_for_nothing(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes())
    with SimulatorClient(stack.port) as car:
        for step in range(20):
            boast = json.dumps({"departures": step})
            car.send(TelemetryEvent(lake_jpeg(), 900, step / 2, map_state=boast))
            car.receive()
        ask(car, lake_jpeg(), 10, time_s=10)
    wait_for(lambda: not json.loads(http(f"{stack.gateway.url}/api/cars")[1])["cars"])
    counts = [
        stack.gateway.metric(f"clonedrive_gateway_{name}_total")
        for name in ("departures", "model_distance_meters")
    ]
    assert counts == [0, pytest.approx(10 * 0.44704 * 0.5)]
