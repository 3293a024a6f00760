"""The whole stack, with a car that never says where it is."""

import json
import sys
from pathlib import Path

import pytest

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_core.recording.frames import decode_frame
from clonedrive_protos.steering_pb2 import (
    READ_ROAD_NOW,
    REFUSAL_MODEL_FAILED,
    RoadReading,
    SteerRequest,
)
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from tests.support.cars import LakeCar, ask, lake_jpeg
from tests.support.models import failing_model, grey_jpeg, model_bytes
from tests.support.processes import run, run_json
from tests.support.services import Stack, http, wait_for

pytestmark = pytest.mark.long


def road_of(stack):
    return json.loads(http(f"{stack.gateway.url}/api/cars")[1])["car"]["road"]


def test_departures_are_counted_from_frames_until_the_safety_driver_prevents_them(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.12), gateway=["--record", "run"])
    car = LakeCar(held.enter_context(SimulatorClient(stack.port)), run_off_m=1)
    car.drive(250)
    car.drive_until(lambda: abs(car.circuit.offset_m) < 0.2)
    departures = car.circuit.departures
    assert departures >= 6
    counted = stack.gateway.metric("clonedrive_gateway_departures_total", model="known")
    assert counted == pytest.approx(departures, rel=0.25)
    assert stack.gateway.metric("clonedrive_gateway_interventions_total") == 0

    http(f"{stack.gateway.url}/api/safety-driver", {"on": True})
    car.circuit.run_off_m = 0
    car.drive(300)
    assert car.circuit.departures == departures
    assert stack.gateway.metric("clonedrive_gateway_interventions_total", model="known") >= 5
    offset_m = stack.gateway.metric("clonedrive_gateway_offset_meters", car="1")
    assert offset_m == pytest.approx(car.circuit.offset_m, abs=0.6)

    http(f"{stack.gateway.url}/api/recording", {"on": False})
    recorded = clonedrive.read_recording("run")
    assert len(recorded.by_safety_driver) > 50
    assert not recorded.by_person | (recorded.by_model & recorded.by_safety_driver)
    assert len(recorded.positions) > 0.9 * len(recorded)
    facts = run_json("inspect", "run")
    assert len(facts["interventions"]) >= 3
    assert facts["road"]["recoveries"] == 0  # Nobody drove back.
    assert f"departure: {counted:.0f}" in facts["drive"]["events"]
    own, good = run_json("evaluate", tmp_path / "known.onnx", "bundled", "run")["models"]
    assert own["departures"] >= departures / 2
    assert good["departures"] <= 1
    learned = run_json("learn", "run", "--model=bundled", "--epochs=1", "--no-push")
    assert learned["comparison"][0]["frames_by_safety_driver"] > 50
    assert learned["left_out_rows"] < 0.1 * len(recorded)


def test_the_safety_driver_never_acts_blind_and_its_switch_outlasts_a_restart(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(1.0), gateway=["--switch-file", "switches.json"])
    http(f"{stack.gateway.url}/api/safety-driver", {"on": True})
    stack.gateway.kill()
    stack.gateway.start()
    car = held.enter_context(SimulatorClient(stack.gateway.ready().port))
    assert ask(car, lake_jpeg(right_m=3.5), 15, time_s=0).steering < 0
    assert ask(car, grey_jpeg(), 15, time_s=0.05).steering == 1
    assert road_of(stack)["status"] == "unknown"


def test_a_frame_that_gets_no_steering_still_gets_a_reading(held, tmp_path):
    jpeg = lake_jpeg(right_m=2)
    stack = Stack(held, tmp_path, failing_model(odd_level=decode_frame(jpeg).mean()))
    request = SteerRequest(jpeg=jpeg, read_road=READ_ROAD_NOW, budget_s=10)
    with stack.server.channel() as channel:
        (reply,) = SteeringStub(channel).SteerStream(iter([request]))
    assert reply.refusal == REFUSAL_MODEL_FAILED
    assert reply.road.status == RoadReading.STATUS_KNOWN
    assert reply.road.offset_m == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("status", ["off", "failed"])
def test_without_a_working_monitor_the_steering_goes_on(held, tmp_path, status):
    Path("ruined.onnx").write_text("no model")
    ruin = (
        "import pathlib, clonedrive.cli, clonedrive_core.model_file.road_monitor as monitor;"
        f"monitor.ROAD_MONITOR_FILE = pathlib.Path({str(tmp_path / 'ruined.onnx')!r});"
        "clonedrive.cli.main()"
    )
    flags = ["--no-road-monitor"] if status == "off" else []
    program = [sys.executable, "-c", ruin]
    stack = Stack(held, tmp_path, model_bytes(0.3), flags, [], ["--safety-driver"], program)
    car = held.enter_context(SimulatorClient(stack.port))
    assert ask(car, lake_jpeg(right_m=3.5)).steering == 0.3
    assert road_of(stack)["status"] == status
    failures = stack.server.metric("clonedrive_inference_road_readings_total", outcome="failed")
    assert failures == (status == "failed")


def test_a_load_test_is_neither_recorded_nor_counted(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.3), gateway=["--record", "run"])
    run("loadtest", "--gateway", stack.gateway.address, "--seconds=0.5")
    assert stack.gateway.metric("clonedrive_gateway_model_distance_meters_total") == 0
    ask(held.enter_context(SimulatorClient(stack.port)))
    written = "clonedrive_gateway_recorder_frames_total"
    assert wait_for(lambda: stack.gateway.metric(written, outcome="written")) == 1
