"""The whole product, from recordings to laps."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import clonedrive
from benchmarks.driving.hills import replay_through
from clonedrive import BUNDLED_MODEL
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.offline.side_check import check_sides
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.through_gateway import drive_laps
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_trainer.networks.export import export
from clonedrive_trainer.recipe import load_recipe
from clonedrive_trainer.workflows.plans import fresh_network
from tests.support.ports import free_port
from tests.support.processes import run
from tests.support.services import PATIENT, Stack, Up, http


def one_lap(port, *circuit, frames_per_s=10, **options):
    return next(
        drive_laps(Circuit(*circuit, **options), port, frames_per_s=frames_per_s, real_time=False)
    )


@pytest.mark.long
def test_record_train_serve_and_lap_an_unseen_layout(held, lap):
    run("record", "laps/one", "--layout", 11, "--laps", 1, "--speed", 30)
    run("record", "laps/two", "--layout", 12, "--laps", 1, "--speed", 30, "--reverse")
    run("train", "laps", "--out", "trained.onnx", "--epochs", 2, "--from-scratch", "--no-lap")
    untrained = export(fresh_network(load_recipe("default"), 0), lap.frame(0)[np.newaxis])
    Path("untrained.onnx").write_bytes(untrained.SerializeToString())

    up = held.enter_context(Up("untrained.onnx", "--speed", 25)).ready()
    assert one_lap(up.port, "gentle", 13).departures > 3
    run("models", "push", "trained.onnx", "--server", f"127.0.0.1:{up.grpc_port}")
    assert one_lap(up.port, "gentle", 13).departures == 0


@pytest.mark.long
def test_demo_prints_each_lap():
    ports = ["--port", free_port(), "--grpc-port", free_port()]
    output = run("demo", "--laps", 1, "--fast", *ports, *PATIENT).stdout
    assert "A car laps the lake" in output
    assert re.search(r"^ready$.*^lap 1: 10\d\.\d s, 0 departures, 24\.\d mph", output, re.M | re.S)


@pytest.fixture(scope="module")
def bundled_stack(held_for_module, tmp_path_factory):
    return Stack(held_for_module, tmp_path_factory.mktemp("bundled"))


@pytest.mark.long
@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("kind", "speed_mph"), [*(("gentle", s) for s in (9, 20, 30)), ("winding", 15)]
)
def test_the_bundled_model_laps_the_built_in_track(bundled_stack, kind, speed_mph, reverse):
    assert http(f"{bundled_stack.gateway.url}/api/speed", {"speed_mph": speed_mph})[0] == 200
    # Few frames a second are harder to drive on, and quicker to test.
    lap = one_lap(bundled_stack.port, kind, 0, reverse, frames_per_s=5 if speed_mph < 15 else 10)
    assert lap.departures == 0
    assert lap.speed_mean_mph == pytest.approx(speed_mph, rel=0.08)


@pytest.mark.long
@pytest.mark.parametrize(("kind", "speed_mph"), [("gentle", 30), ("winding", 15)])
def test_the_bundled_model_laps_with_a_slow_laptops_lag(bundled_stack, kind, speed_mph):
    assert http(f"{bundled_stack.gateway.url}/api/speed", {"speed_mph": speed_mph})[0] == 200
    lap = one_lap(bundled_stack.port, kind, delay_s=0.3, frames_per_s=20)
    assert (lap.departures, lap.speed_mean_mph) == (0, pytest.approx(speed_mph, rel=0.08))


@pytest.mark.long
@pytest.mark.parametrize(("name", "most"), [("lake-keyboard", (0, 1)), ("jungle-other", (1, 15))])
def test_the_bundled_model_drives_other_peoples_roads_through_the_services(
    bundled_stack, real, name, most
):
    assert name not in load_model(BUNDLED_MODEL).metadata["clonedrive.data"]
    for lag_s, departures in zip((0.1, 0.3), most, strict=True):
        assert len(replay_through(bundled_stack.port, real(name), lag_s).departures) <= departures


@pytest.mark.parametrize("name", ["lake-joystick", "jungle-middle", "mountain"])
def test_the_bundled_model_reads_the_road_and_not_the_warp(real, name):
    sides = check_sides(load_model(BUNDLED_MODEL).steer, [real(name)])
    assert sides.real >= 0.6 * sides.warped > 0.03
    assert BUNDLED_MODEL.stat().st_size < 2_000_000


@pytest.mark.long
def test_a_model_trained_on_one_driver_follows_another_in_any_locale(shared, real, held):
    # From scratch, since the bundled model follows that driver with no training at all.
    flags = "--out=m.onnx", "--no-lap", "--from-scratch", "--epochs=1"
    result = run("train", shared / "recordings" / "lake-joystick", *flags)
    assert "Laps" not in result.stdout
    up, recording = held.enter_context(Up("m.onnx")).ready(), real("lake-keyboard")

    def steering_in(locale):
        rows = [*range(len(recording)), 0]  # One more is in flight at the end.
        sights = (
            TelemetryEvent(recording.jpeg(row), recording.speed_mph[row], wheel=0) for row in rows
        )
        with SimulatorClient(up.port, locale=locale) as client:
            return [c.steering for c in islice(client.drive(lambda: next(sights)), len(recording))]

    steering = steering_in("en-US")
    assert steering_in("de-DE") == steering
    averages = [
        np.convolve(values, np.ones(25), "valid") for values in (steering, recording.steering)
    ]
    assert np.corrcoef(*averages)[0, 1] >= 0.65


@pytest.mark.long
def test_a_driver_who_keeps_right_gets_a_model_that_does(shared, capsys):
    facts = clonedrive.train(shared / "recordings" / "jungle", "m.onnx", lap=False)
    assert "frames of the built-in jungle. --from-scratch" in capsys.readouterr().err
    lap = clonedrive.lap("m.onnx", "jungle")
    assert facts["laps"] == []
    assert np.percentile([seen.offset_m for seen in lap.steps], 10) > 1
    assert len(lap.departures) <= 2
