"""Changing the plant and the gains while a car drives."""

import itertools
from pathlib import Path

import control
import numpy as np
import pytest

from clonedrive_controller.analysis.manoeuvre import is_stable
from clonedrive_controller.analysis.step_test import StepTest
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import PLANTS, Plant
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.layout import Pose
from tests.support.journey import Journey
from tests.support.processes import refusal, run, run_json
from tests.support.services import Service

MEASURED = PLANTS["measured"]


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize("slope", [-5, 0, 5])
@pytest.mark.parametrize(
    "tuning",
    [
        Tuning(MEASURED, "published"),
        Tuning(MEASURED, kp=0.5, ki=0.1),
        Tuning(Plant(15, 0.2)),
    ],
)
def test_a_new_tuning_takes_over_with_no_jump(tuning, slope, is_measured):
    journey = Journey(lambda x_m: slope, is_measured=is_measured)
    journey.drive(15, 15)
    journey.cruise.tuning = tuning
    throttles = [journey.car.throttle]
    for _ in range(100):
        assert journey.drive(15, 0.05) == pytest.approx(15, abs=0.5)
        throttles.append(journey.car.throttle)
    assert max(abs(after - before) for before, after in itertools.pairwise(throttles)) < 0.04


@pytest.mark.parametrize(("kp", "ki"), [(0.05, 0.01), (0.3, 0.3), (1.5, 0.1), (0.02, 1), (50, 0)])
def test_stability_agrees_with_python_control(kp, ki):
    s = control.tf("s")
    loop = (kp + ki / s) * 12.1 / (s + 0.11) * control.tf(*control.pade(0.175, 6))
    is_stable_in_theory = control.feedback(loop).poles().real.max() < 1e-9
    assert is_stable(Tuning(MEASURED, "stock", kp, ki)) == is_stable_in_theory


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize("name", ["auto", "published", "stock"])
def test_the_gains_that_are_reported_are_the_ones_that_drive(name, is_measured):
    def throttles(**factors):
        journey = Journey(lambda x_m: -2 * (x_m > 120), is_measured=is_measured)
        cruise = journey.cruise
        cruise.tuning = Tuning(MEASURED, name)
        journey.drive(15, 15)
        if factors:
            kp, ki, _ = cruise.gains_with(cruise.tuning)
            cruise.tuning = Tuning(MEASURED, name, kp * factors["kp"], ki * factors["ki"])
        return np.array([(journey.drive(15, 0.05), journey.car.throttle)[1] for _ in range(120)])

    usual = throttles()
    assert throttles(kp=1, ki=1) == pytest.approx(usual, abs=1e-3)
    assert abs(throttles(kp=0.5, ki=1) - usual).max() > 0.01
    assert abs(throttles(kp=1, ki=0) - usual).max() > 0.01


@pytest.mark.long
def test_a_change_needs_the_token_must_be_stable_and_outlasts_a_restart(held):
    controller = held.enter_context(Service("controller", "--token=secret")).ready()
    at = "--controller", controller.address
    assert "needs the token" in refusal("speed", "--kp=0.2", *at)
    assert "unstable" in refusal("speed", "--kp=5", "--token=secret", *at)
    run("speed", "--kp=0.2", "--plant=delayed", "--token=secret", *at)
    controller.kill()
    controller.start()
    now = run_json("speed", "--controller", controller.ready().address)
    assert (now["kp"], now["plant"]["delay_s"]) == (0.2, 0.5)
    assert controller.metric("clonedrive_controller_gain", term="kp") == 0.2

    fitted = run_json("identify", step_test_log(), "--apply", "--token=secret", *at)
    now = run_json("speed", *at)
    assert (now["kp"], now["plant"]["gain_mph_per_s"]) == (fitted["kp"], fitted["gain"])


def step_test_log():
    car = Car(Pose(0, 0, 0), 0.1)
    test = StepTest()
    while not test.is_finished:
        car.command(0, test.throttle(car.speed_mph, car.time_s, None) or 0)
        car.advance(0.05)
    Path("steps.csv").write_text(test.as_csv())
    return "steps.csv"
