"""A slow PC, stalls and impossible readings, in simulated time."""

import numpy as np
import pytest

from clonedrive_controller.control.cruise import Cruise
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import PLANTS
from clonedrive_core.car.clock import CarClock
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.layout import Pose
from tests.support.journey import Journey

LONGEST_STALL_S = 1 / 0.6


def drive_and_stop(seed, is_flat):
    """Return the velocities while set to 15 mph, and then from 0 to 40 s after being set to 0."""
    random = np.random.default_rng(seed)
    period_s = 1 / (0.6 * 100 ** random.random())
    delay_s = random.uniform(1, 2) * period_s + random.uniform(0, 0.1)
    car = Car(Pose(0, 0, 0), delay_s, brake_gain=random.choice([45, 120, 470]))
    # No loop can catch a car on a hill that takes it to 3 mph before a throttle acts.
    steepest = min(1.2 / (delay_s + period_s), 6) if period_s < 0.4 else 0.1
    slope = 0 if is_flat else random.uniform(-steepest, steepest)
    is_measured = delay_s + period_s < 2 and random.random() < 0.6
    stalls_per_s = random.choice([0, 0.1])
    cruise = Cruise(Tuning(PLANTS["measured"]))

    def drive(set_speed_mph, until_s):
        trace = []
        while car.time_s < until_s:
            lag_s = 0.1 + delay_s + random.uniform(0, period_s) / 4 if is_measured else None
            car.command(0, cruise.update(set_speed_mph, car.speed_mph, car.time_s, lag_s=lag_s))
            car.slope_mph_per_s = slope * min(car.time_s / 10, 1)
            # A stall at the full throttle of a start cannot be answered.
            is_stall = car.time_s > 3 and random.random() < stalls_per_s * period_s
            car.advance(
                random.uniform(period_s, max(LONGEST_STALL_S, period_s)) if is_stall else period_s
            )
            trace.append((car.time_s, car.velocity_mph))
        return np.array(trace).T

    _, driving = drive(15, 30)
    time_s, stopping = drive(0, 70)
    return driving, stopping, stopping[time_s > 60]


@pytest.mark.parametrize("is_flat", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_no_frame_rate_lag_slope_or_brake_makes_it_run_away(seed, is_flat):
    driving, stopping, stopped = drive_and_stop(seed, is_flat)
    assert 5 < driving[-1] <= driving.max() <= 22
    assert stopping.min() >= -3
    assert abs(stopped).max() < 2


@pytest.mark.parametrize("name", ["auto", "published", "stock"])
def test_with_too_few_frames_any_tuning_goes_slowly(name):
    journey = Journey(lambda x_m: 0, delay_s=2, step_s=1, is_measured=False)
    journey.cruise.tuning = Tuning(PLANTS["measured"], name)
    velocity = journey.drive(15, 90)
    assert velocity[30:].mean() == pytest.approx(8, abs=1)
    assert 0 <= velocity.min() <= velocity.max() < 15
    assert journey.cruise.has_too_few_frames


@pytest.mark.parametrize("slope", [-5, 0, 5])
@pytest.mark.parametrize("set_speed_mph", [0, 15])
@pytest.mark.parametrize(
    ("speed_error_mph", "time_error_s"),
    [(985, 0), (25, 0), (-15, 0), (2, 0), (-2, 0), (0, 1e9), (0, -100), (0, 3)],
)
def test_one_impossible_reading_hardly_moves_the_car(
    speed_error_mph, time_error_s, set_speed_mph, slope
):
    journey = Journey(lambda x_m: slope * min(abs(x_m) / 20, 1))
    journey.drive(15, 10)
    journey.drive(set_speed_mph, 20)
    car = journey.car
    reading = abs(car.speed_mph + speed_error_mph), car.time_s + time_error_s
    car.command(0, journey.cruise.update(set_speed_mph, *reading, lag_s=0.2))
    car.advance(0.05)
    assert journey.drive(set_speed_mph, 5) == pytest.approx(set_speed_mph, abs=1)


def test_a_frozen_time_gives_way_to_the_time_of_arrival():
    clock = CarClock()
    for frame in range(20):
        clock.update(heard_s=100 + frame / 10, own_s=7.0)
    assert (clock.now_s, clock.step_s) == pytest.approx((8.7, 0.1))
