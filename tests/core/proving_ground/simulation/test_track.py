import math
from pathlib import Path

import numpy as np
import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.dotnet import CULTURES
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.expert import expert_command, record_laps
from clonedrive_core.proving_ground.track.layout import Layout, Pose


def car_at(speed_mph, delay_s=0.0):
    car = Car(Pose(0, 0, 0), delay_s)
    car.velocity_mph = speed_mph
    return car


def hold(car, throttle, seconds, steering=0.0):
    car.command(steering, throttle)
    car.advance(seconds)
    return car


def test_the_car_follows_the_measured_plant_after_its_delay_up_to_the_cap():
    assert hold(car_at(0, delay_s=0.3), 1, 0.3).speed_mph == 0
    expected_mph = 0.5 * 12.1 / 0.11 * (1 - math.exp(-0.11 * 2))
    assert hold(car_at(0, delay_s=0.3), 0.5, 2.3).speed_mph == pytest.approx(expected_mph, rel=0.01)
    assert hold(car_at(0), 1, 10).speed_mph == 30.19


def test_the_car_yaws_right_at_the_measured_rate():
    car = hold(car_at(30.19), 1, 1, steering=0.4)
    assert car.pose.heading_rad == pytest.approx(1.03 * 13.496 * math.tan(0.17453) / 2.87, rel=0.01)


def test_braking_for_too_long_reverses_and_reports_a_positive_speed():
    car = hold(car_at(20), -1, 4)
    assert car.speed_mph == -car.velocity_mph > 10


def test_the_brake_latches_below_five_mph_until_one_negative_throttle():
    car = car_at(8)
    while car.speed_mph > 5:
        hold(car, -1, 0.01)
    assert hold(car, 1, 3).speed_mph == 0
    assert hold(hold(car, -0.001, 0.05), 1, 1).speed_mph > 10


@pytest.mark.parametrize(("kind", "radius_m"), [("gentle", 30), ("winding", 12)])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_expert_laps_layouts_that_bend_both_ways(kind, radius_m, reverse):
    circuit, curvatures = Circuit(kind, 0, reverse), []
    while not circuit.laps:
        circuit.car.command(*expert_command(circuit, 20))
        circuit.advance(0.1)
        curvatures.append(circuit.curvature_ahead(0))
    assert circuit.laps[0].offset_max_m < 0.3
    assert circuit.laps[0].speed_mean_mph == pytest.approx(20, rel=0.05)
    assert 1 / np.abs(curvatures).max() == pytest.approx(radius_m, rel=0.1)
    assert min(curvatures) < 0 < max(curvatures)
    assert (np.mean(curvatures) < 0) == reverse


def test_a_seed_fixes_the_layout():
    assert (
        Layout("gentle", 5).length_m == Layout("gentle", 5).length_m != Layout("gentle", 6).length_m
    )


def test_a_recovery_lap_weaves_along_its_edge():
    circuit, offsets_m = Circuit(), []
    while not circuit.laps:
        circuit.car.command(*expert_command(circuit, 20, "left-edge"))
        circuit.advance(0.1)
        offsets_m.append(circuit.offset_m)
    assert -3 < min(offsets_m) < -2 < -1.4 < max(offsets_m[50:]) < -0.5


def test_recording_never_touches_an_existing_recording(lap_folder: Path):
    with pytest.raises(UserError, match="already holds a recording"):
        record_laps(Circuit(), lap_folder, 1, 20)


def test_the_client_misreads_a_decimal_point_as_the_simulator_does():
    assert CULTURES["de-DE"].format(12.5) == "12,5000"
    assert CULTURES["de-DE"].parse("-0.1234") == -1234
    with pytest.raises(ValueError, match="not a number"):
        CULTURES["fr-FR"].parse("-0.1234")
    assert {culture.parse("-1234E-4") for culture in CULTURES.values()} == {-0.1234}
