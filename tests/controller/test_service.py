import math
from pathlib import Path

import grpc
import numpy as np
import pytest

from clonedrive_controller.analysis.manoeuvre import StepResponse
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_protos.speed_pb2 import SetSpeed, ThrottleRequest
from clonedrive_protos.speed_pb2_grpc import SpeedControlStub
from tests.support.models import grey_jpeg, model_bytes
from tests.support.processes import refusal, run, run_json
from tests.support.services import Service, Stack, http, wait_for


def drive_over_the_wire(port, seconds):
    """The simulator's loop at 20 frames a second of the car's own time."""
    car, trace = Car(Pose(0, 0, 0)), []

    def look():
        trace.append((car.time_s, car.speed_mph))
        telemetry = TelemetryEvent(grey_jpeg(), car.speed_mph, car.time_s)
        car.advance(0.05)
        return telemetry

    with SimulatorClient(port, locale="de-DE") as client:
        for command in client.drive(look):
            car.command(command.steering, command.throttle)
            if car.time_s > seconds:
                break
    return np.array(trace).T


@pytest.mark.long
def test_the_step_over_the_wire(held, tmp_path):
    step = StepResponse(15, *drive_over_the_wire(Stack(held, tmp_path, model_bytes()).port, 10))
    assert step.settling_s <= 2.5
    assert step.overshoot_percent <= 2.5


@pytest.mark.long
def test_a_step_test_and_a_recorded_run_both_identify_the_car(held, tmp_path):
    flags = {"controller": ["--step-test", "steps.csv"], "gateway": ["--record", "run"]}
    stack = Stack(held, tmp_path, model_bytes(), **flags)
    _, speed_mph = drive_over_the_wire(stack.port, 70)
    assert speed_mph[-1] == pytest.approx(15, rel=0.02)  # Back to cruising once the test is over.
    held.close()
    for log in ("steps.csv", "run"):
        plant = run_json("identify", log)
        assert (plant["gain"], plant["pole"]) == pytest.approx((12.1, 0.11), rel=0.05)
        assert plant["delay"] == pytest.approx(0.1, abs=0.05)  # Two events in flight.
    assert "exists" in refusal(
        "up",
        "--step-test",
        Path("steps.csv"),
        "--port",
        stack.port,
        "--grpc-port",
        stack.server.port,
    )


def test_cars_are_kept_apart_and_nonsense_is_refused(held):
    controller = held.enter_context(Service("controller", "--speed", 10)).ready()
    stub = SpeedControlStub(held.enter_context(controller.channel()))

    def throttle(car, speed_mph, time_s):
        return stub.Throttle(ThrottleRequest(car=car, speed_mph=speed_mph, time_s=time_s)).throttle

    uphill = [(throttle("slow", 9, t / 10), throttle("fine", 10, t / 10)) for t in range(40)]
    assert uphill[-1][0] > uphill[0][0] + 0.05
    assert uphill[-1][1] == pytest.approx(10 * 0.11 / 12.1, abs=0.01)
    for call in (
        lambda: throttle("x", math.nan, 0),
        lambda: stub.ChangeSetSpeed(SetSpeed(speed_mph=99)),
    ):
        with pytest.raises(grpc.RpcError) as caught:
            call()
        assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert run("speed", 22, "--controller", controller.address).stdout == "22 mph\n"
    set_speed = controller.metric("clonedrive_controller_set_speed_meters_per_second")
    assert set_speed == pytest.approx(22 * 0.44704)


def test_a_changed_set_speed_survives_a_restart_but_not_another_speed_flag(held):
    def set_speed_after_restart(*flags):
        with Service("controller", "--speed-file=speed.json", *flags).ready() as controller:
            before = run("speed", "--controller", controller.address).stdout
            run("speed", 22, "--controller", controller.address)
            controller.kill()
        return before

    speeds = [set_speed_after_restart(*flags) for flags in ([], [], ["--speed=9"])]
    assert speeds == ["15 mph\n", "22 mph\n", "9 mph\n"]


@pytest.mark.long
def test_at_one_frame_a_second_it_says_so_shows_its_gains_and_stops(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes())
    at = "--controller", stack.controller.address
    car = Car(Pose(0, 0, 0), delay_s=2)
    client = held.enter_context(SimulatorClient(stack.port))

    def drive(frames):
        for _ in range(frames):
            client.send(TelemetryEvent(grey_jpeg(), car.speed_mph, car.time_s))
            car.command(0, client.receive().throttle)
            car.advance(1)

    usual = run_json("speed", *at)
    drive(30)
    assert "1.0 frames a second are too few" in http(f"{stack.gateway.url}/api/cars")[1]
    (acting,) = run_json("speed", *at)["cars"]
    assert acting["kp"] < usual["kp"] / 3
    gain = stack.controller.metric("clonedrive_controller_gain", car=acting["name"], term="kp")
    assert gain == acting["kp"]
    assert f"kp {gain:.4g}" in run("speed", 0, "--show-tuning", *at).stdout
    drive(30)
    assert 0 <= car.velocity_mph < 2


def test_a_car_whose_time_is_frozen_still_stops(held):
    controller = held.enter_context(Service("controller", "--speed", 1)).ready()
    stub = SpeedControlStub(held.enter_context(controller.channel()))
    request = ThrottleRequest(car="frozen", speed_mph=1, time_s=7)
    assert stub.Throttle(request).target_mph == 1
    stub.ChangeSetSpeed(SetSpeed(speed_mph=0))
    wait_for(lambda: stub.Throttle(request).target_mph == 0)
