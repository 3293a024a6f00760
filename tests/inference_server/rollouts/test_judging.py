"""The rules of a rollout, with no server."""

import pytest
from msgspec.structs import replace

from clonedrive_server.rollouts.judging import (
    SHADOW_FRAMES,
    Circumstances,
    judged,
    merged,
    progress,
)
from clonedrive_server.store.state import Driving, Evidence, Rollout, Step, Version

TRIAL_M = 1550
CLEAN = Driving(metres=3000, frames=5000, jitter=20)
POOR = Driving(metres=3000, close_calls=20, departures=15)


def drove(metres, **more):
    return Driving(metres=metres, **{"monitored_metres": metres} | more)


def rollout(step=Step.PROBATION, trial_m=TRIAL_M, **cars):
    evidence = Evidence(cars=cars, sightings=dict.fromkeys(cars, 1))
    return Rollout("id", Version("new", ""), trial_m, step, trial_car="a", evidence=evidence)


@pytest.mark.parametrize(
    ("driving", "baseline", "step"),
    [
        (drove(1500), CLEAN, "probation"),
        (drove(1550), CLEAN, "promoted"),
        (drove(5000, monitored_metres=1000), CLEAN, "probation"),
        (drove(50, departures=1, close_calls=1), CLEAN, "rolled_back"),
        (drove(1500, close_calls=2), CLEAN, "rolled_back"),
        (drove(4000, close_calls=1), CLEAN, "probation"),  # Unclear, so it drives on.
        (drove(4650, close_calls=1), CLEAN, "promoted"),
        (drove(60, close_calls=1, assisted_metres=55), CLEAN, "rolled_back"),
        (drove(100, frames=200, jitter=30), CLEAN, "rolled_back"),
        (drove(100, frames=200, jitter=30), replace(CLEAN, jitter=500), "probation"),
        (drove(1550, close_calls=8, assisted_metres=150), POOR, "promoted"),
        (drove(1550, close_calls=13), POOR, "probation"),
        (drove(1000, close_calls=14), POOR, "rolled_back"),
        (drove(600, close_calls=3), Driving(metres=100, close_calls=1), "rolled_back"),
    ],
)
def test_a_model_on_probation_is_held_to_the_old_ones_record(driving, baseline, step):
    assert judged(rollout(a=driving), Circumstances(baseline)).step == step


def test_every_car_that_is_present_must_drive_the_distance():
    two_cars = rollout(a=drove(9000), b=drove(100))
    assert judged(two_cars, Circumstances(CLEAN)).step == "probation"
    assert progress(two_cars, Circumstances(CLEAN))[0] == 100
    assert judged(two_cars, Circumstances(CLEAN, gone_cars={"b"})).step == "promoted"


def test_one_cars_long_clean_drive_does_not_hide_anothers_mishaps():
    baseline = Driving(metres=3000, close_calls=3)
    two_cars = rollout(a=drove(9000), b=drove(200, close_calls=3))
    assert judged(two_cars, Circumstances(baseline)).step == "rolled_back"


def test_a_trial_goes_on_to_probation_for_the_other_cars_and_moves_if_its_car_leaves():
    trial = rollout(Step.TRIAL, a=drove(TRIAL_M), b=Driving())
    assert judged(trial, Circumstances(CLEAN)).step == "probation"
    begun = rollout(Step.TRIAL, a=drove(10), b=Driving())
    assert judged(begun, Circumstances(CLEAN, gone_cars={"a"})).trial_car == "b"


@pytest.mark.parametrize(
    ("evidence", "step"),
    [
        (Evidence(shadow_frames=SHADOW_FRAMES - 1), "shadow"),
        (Evidence(shadow_frames=SHADOW_FRAMES, astray_frames=10), "trial"),
        (Evidence(shadow_frames=SHADOW_FRAMES, astray_frames=40), "refused"),
        (Evidence(failure="it raises an error"), "refused"),
    ],
)
def test_the_shadow(evidence, step):
    watched = replace(rollout(Step.SHADOW), evidence=evidence)
    assert judged(watched, Circumstances(CLEAN)).step == step


def test_a_weak_verdict_says_so():
    blind = rollout(trial_m=300, a=drove(300, monitored_metres=0, close_calls=5))
    verdict = judged(blind, Circumstances(CLEAN, has_monitor=False))
    assert verdict.step == "promoted"
    assert verdict.reason.endswith("only by errors and time; the trial is shorter than a lap")


def test_cars_that_come_and_go_take_bounded_room_and_their_mishaps_stay():
    evidence = Evidence()
    for car in map(str, range(1000)):
        evidence = merged(
            evidence, Evidence(cars={car: drove(1, close_calls=1)}, sightings={car: 1})
        )
    assert len(evidence.cars) < 400
    assert sum(evidence.cars.values(), Driving()).close_calls == 1000
