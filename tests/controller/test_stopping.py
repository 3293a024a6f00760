"""Standing and crawling on hills, where the speed has no sign and the brake is a reverse gear."""

import itertools

import numpy as np
import pytest

from clonedrive_core.car.vehicle import STEEPEST_SLOPE_MPH_PER_S
from tests.support.journey import Journey

LINKS = [(0.07, 0.05), (0.25, 0.125)]


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize(("delay_s", "step_s"), LINKS)
@pytest.mark.parametrize("brake", [45, 470])
@pytest.mark.parametrize("slope", [-6, -0.5, 6])
def test_it_stands_on_a_hill_and_pulls_away_again(slope, brake, delay_s, step_s, is_measured):
    journey = Journey(
        lambda x_m: slope * min(abs(x_m) / 20, 1), delay_s, step_s, brake, is_measured
    )
    journey.drive(12, 12)
    velocity = journey.drive(0, 25)
    assert velocity.min() > -1.5
    assert abs(velocity[len(velocity) // 2 :]).max() < 0.5
    velocity = journey.drive(12, 12)
    assert velocity.min() > -1.5
    assert velocity[-1] > 8


@pytest.mark.parametrize(("delay_s", "step_s"), [*LINKS, (0.67, 0.33)])
def test_on_the_flat_it_stops_from_top_speed_within_15_s(delay_s, step_s):
    journey = Journey(lambda x_m: 0, delay_s, step_s)
    journey.drive(30, 10)
    journey.drive(0, 15)
    assert abs(journey.drive(0, 10)).max() < 0.2


def test_a_brake_that_bites_late_on_a_descent_is_not_taken_for_a_reverse_gear():
    journey = Journey(lambda x_m: 6.2, delay_s=0.4, step_s=0.15, is_measured=False)
    journey.drive(30, 12)
    velocity = journey.drive(0, 30)
    assert velocity[50:].max() < 12
    assert abs(velocity[-50:]).max() < 2


@pytest.mark.parametrize("slope", [-6, -2, 2, 6])
@pytest.mark.parametrize("set_speed_mph", [0, 3])
def test_a_car_that_starts_on_a_hill_is_caught(slope, set_speed_mph):
    velocity = Journey(lambda x_m: slope).drive(set_speed_mph, 15)
    assert velocity.min() > -3
    assert abs(velocity[100:] - set_speed_mph).max() < 0.5


def rolling_hills(random):
    """As steep as the jungle's, and changing as quickly."""
    wave_m = random.uniform(120, 400)
    phase = random.uniform(0, 2 * np.pi)
    height = random.uniform(0, 10)
    steepest = STEEPEST_SLOPE_MPH_PER_S
    return lambda x_m: np.clip(
        height * np.sin(2 * np.pi * x_m / wave_m + phase), -steepest, steepest
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_no_mix_of_hills_lags_set_speeds_and_manual_spells_drives_it_backwards(seed):
    random = np.random.default_rng(seed)
    step_s = random.uniform(0.03, 0.1)
    journey = Journey(
        rolling_hills(random),
        delay_s=random.uniform(1, 2.5) * step_s,
        step_s=step_s,
        brake=random.choice([45, 120, 470]),
        is_measured=random.random() < 0.7,
    )
    for _ in range(5):
        if random.random() < 0.3:
            journey.drive_by_hand(random.uniform(0.6, 1), random.uniform(0.5, 3))
        set_speed_mph = random.choice([0, 0, 3, 6, 10, 20, 30])
        start_mph = journey.car.velocity_mph
        velocity = journey.drive(set_speed_mph, random.uniform(16, 20))
        assert velocity.min() > min(start_mph, 0) - 3
        if set_speed_mph == 0:
            assert abs(velocity[-20:]).max() < 0.5
        else:
            assert velocity[-20:].mean() > set_speed_mph / 2


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize(("delay_s", "step_s"), LINKS)
@pytest.mark.parametrize("slope", [-6, 0, 6])
def test_a_car_handed_over_either_way_gains_little_backwards(slope, delay_s, step_s, is_measured):
    for start_mph, set_speed_mph in itertools.product([-25, -8, -4, 8, 25], [0, 9, 30]):
        journey = Journey(lambda x_m: slope, delay_s, step_s, is_measured=is_measured)
        journey.car.velocity_mph = start_mph
        velocity = journey.drive(set_speed_mph, 8)
        assert velocity.min() > min(start_mph, 0) - 4, (start_mph, set_speed_mph)
        assert velocity[-1] > -1, (start_mph, set_speed_mph)


@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize(("delay_s", "step_s"), LINKS)
@pytest.mark.parametrize("slope", [-6, -3, 0, 6])
def test_a_car_handed_over_forwards_is_not_taken_for_reversing(slope, delay_s, step_s, is_measured):
    for start_mph, set_speed_mph in itertools.product([13, 20, 28], [0, 9, 15]):
        journey = Journey(lambda x_m: slope, delay_s, step_s, is_measured=is_measured)
        journey.car.velocity_mph = start_mph
        for _ in range(round(3 / step_s)):
            (velocity_mph,) = journey.drive(set_speed_mph, step_s)
            is_floored = journey.cruise.state.name == "STOPPING_A_REVERSE"
            assert not (is_floored and velocity_mph > 7), (start_mph, set_speed_mph)


@pytest.mark.parametrize("lost_mph", [1.5, -1.5])
def test_a_bump_is_not_taken_for_a_reverse(lost_mph):
    journey = Journey(lambda x_m: 0)
    journey.drive(15, 10)
    journey.car.velocity_mph -= lost_mph
    for _ in range(40):
        journey.drive(15, 0.05)
        assert journey.cruise.state.name == "DRIVING"
