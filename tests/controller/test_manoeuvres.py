"""Named manoeuvres in simulated time. Unless one says otherwise: rest to 15 mph, at 20 frames/s."""

import itertools
from dataclasses import replace

import control
import numpy as np
import pytest

from controller.cruise import Cruise
from controller.manoeuvre import step_from_rest
from controller.plant import PLANTS, Plant
from controller.plots import margins
from controller.tuning import choose_tuning, tune
from proving_ground.track.car import Car
from proving_ground.track.layout import Pose

MEASURED, DELAYED = PLANTS["measured"], PLANTS["delayed"]


def test_step_on_the_delayed_plant():
    step = step_from_rest(tune(DELAYED), DELAYED)
    assert step.speed_mph[step.time_s < 0.5].max() == 0
    assert step.rise_s <= 0.65
    assert step.settling_s <= 1.9
    assert step.overshoot_percent <= 2.5


@pytest.mark.parametrize("link_delay_s", [0, 0.05, 0.1, 0.15, 0.2])
def test_step_on_the_measured_plant(link_delay_s):
    step = step_from_rest(tune(MEASURED), replace(MEASURED, delay_s=link_delay_s))
    assert step.settling_s <= 2.5
    assert step.overshoot_percent <= 2.5


@pytest.mark.parametrize(
    ("delay_s", "gain", "frames_per_s"),
    list(itertools.product([0, 0.5], [0.7, 1, 1.3], [5, 20, 60])),
)
def test_it_converges_on_the_wrong_car(delay_s, gain, frames_per_s):
    car = Plant(12.1 * gain, 0.11, delay_s)
    assert (
        step_from_rest(tune(MEASURED), car, frames_per_s=frames_per_s, seconds=50).settling_s < 35
    )


@pytest.mark.parametrize("slope_mph_per_s", [-3, 3])
def test_it_converges_on_a_hill(slope_mph_per_s):
    car = replace(MEASURED, delay_s=0.1)
    assert step_from_rest(tune(MEASURED), car, slope_mph_per_s=slope_mph_per_s).settling_s < 8


def published_loop():
    s = control.tf("s")
    return (0.053166 + 0.011771 / s) * 23.12 / (s + 0.2235) * control.tf(*control.pade(0.5, 8))


def test_the_published_gains_answer_as_python_control_says():
    step = step_from_rest(choose_tuning(DELAYED, "published"), DELAYED, frames_per_s=600)
    assert (step.rise_s, step.settling_s) == pytest.approx((0.70, 2.8), abs=0.02)
    assert step.overshoot_percent == pytest.approx(12.8, abs=0.2)
    peer = control.step_response(control.feedback(published_loop()), step.time_s)
    assert abs(15 * peer.outputs - step.speed_mph)[step.time_s > 0.7].max() < 0.1


def test_margins_agree_with_python_control():
    half_frame = control.tf(*control.pade(0.025, 2))
    gain, phase_deg, _, _ = control.margin(published_loop() * half_frame)
    ours = margins(choose_tuning(DELAYED, "published"))
    assert (ours.gain_db, ours.phase_deg) == pytest.approx(
        (20 * np.log10(gain), phase_deg), abs=0.1
    )


def test_the_stock_gains_overshoot_and_explicit_gains_override():
    assert step_from_rest(choose_tuning(DELAYED, "stock"), DELAYED).overshoot_percent > 50
    proportional_only = step_from_rest(choose_tuning(MEASURED, kp=0.05, ki=0), MEASURED)
    assert proportional_only.speed_mph[-1] == pytest.approx(15 * 0.605 / (0.605 + 0.11), rel=0.01)


class Rig:
    """The cruise control in the simulator's car, quirks and all."""

    def __init__(self, delay_s=0.1, slows_for_curves=False):
        self.car, self.cruise = (
            Car(Pose(0, 0, 0), delay_s),
            Cruise(tune(MEASURED), slows_for_curves),
        )

    def drive(self, set_speed_mph, seconds, steps_s=(0.05,), steering=0.0, overridden=None):
        """The velocity and the throttle at each frame."""
        trace, end_s, car = [], self.car.time_s + seconds, self.car
        for step_s in itertools.cycle(steps_s):
            throttle = self.cruise.update(
                set_speed_mph, car.speed_mph, car.time_s, steering, overridden
            )
            car.command(0, throttle if overridden is None else overridden)
            car.advance(step_s)
            trace.append((car.velocity_mph, throttle))
            if car.time_s >= end_s:
                break
        return np.array(trace).T


@pytest.mark.parametrize("new_mph", [8, 28])
def test_a_new_set_speed_brings_no_bump(new_mph):
    rig = Rig()
    _, before = rig.drive(18, 10)
    velocity, throttle = rig.drive(new_mph, 10)
    assert abs(np.diff([before[-1], *throttle])).max() < 0.05
    assert velocity[-1] == pytest.approx(new_mph, abs=0.2)
    assert throttle.min() >= -0.12


@pytest.mark.parametrize("delay_s", [0, 0.2, 0.5])
@pytest.mark.parametrize("step_s", [0.02, 0.2])
def test_a_stop_never_reverses_and_the_car_pulls_away_again(delay_s, step_s):
    rig = Rig(delay_s)
    rig.drive(30, 10, [step_s])
    velocity, throttle = rig.drive(0, 45, [step_s])
    assert 0 <= velocity.min() <= velocity[-1] < 0.3
    assert throttle.min() < -0.03
    assert rig.car.brake == 0
    assert rig.drive(10, 5, [step_s])[0][-1] > 8


def test_a_brake_left_latched_by_the_driver_is_freed():
    rig = Rig()
    rig.car.brake = 1.0
    velocity, _ = rig.drive(15, 8)
    assert velocity[-1] == pytest.approx(15, rel=0.05)
    assert velocity.min() > -0.01


def test_a_car_handed_over_in_reverse_does_not_run_away():
    rig = Rig()
    rig.car.velocity_mph = -20
    assert abs(rig.drive(0, 40)[0][-1]) < 7


def test_frames_in_pairs_and_at_uneven_times_do_not_wind_it_up():
    velocity, _ = Rig().drive(15, 15, steps_s=(0, 0.11, 0.001, 0.03, 0.2, 0))
    assert velocity.max() < 15 * 1.025
    assert velocity[-1] == pytest.approx(15, rel=0.01)


@pytest.mark.parametrize("interruption", ["pause", "manual", "fail-safe", "wall"])
def test_an_interruption_does_not_wind_it_up(interruption):
    rig = Rig()
    rig.drive(15, 6)
    if interruption == "fail-safe":
        rig.drive(15, 20, overridden=0.0)
    elif interruption == "wall":
        rig.car.slope_mph_per_s, rig.car.velocity_mph = 0, 0
        for _ in range(400):
            rig.drive(15, 0.05)
            rig.car.velocity_mph = 0
    else:
        rig.car.command(0, 0)
        rig.car.advance(20 if interruption == "pause" else 0.9)
        if interruption == "manual":
            rig.cruise.reset()
    assert 14.8 < rig.drive(15, 10)[0].max() < 15 * 1.05


def test_it_slows_for_a_curve_only_when_asked_to():
    plain, careful = Rig(), Rig(slows_for_curves=True)
    assert plain.drive(28, 15, steering=0.4)[0][-1] > 27
    assert 12 < careful.drive(28, 15, steering=0.4)[0][-1] < 17
    assert careful.drive(28, 10)[0][-1] > 27


HILLS = {
    "a climb": lambda car: -7,
    "a descent": lambda car: 6,
    "crests and dips": lambda car: -np.clip(12 * np.cos(car.pose.x_m / 160 * 2 * np.pi), -6, 6),
    "sudden changes": lambda car: (0, 6, 0, -6)[int(car.time_s / 12) % 4],
}


@pytest.mark.parametrize("hills", HILLS)
@pytest.mark.parametrize("set_speed_mph", [10, 20])
def test_it_holds_its_speed_on_the_jungles_hills(hills, set_speed_mph):
    rig, velocity = Rig(delay_s=0.15), []
    while rig.car.time_s < 60:
        rig.car.slope_mph_per_s = HILLS[hills](rig.car)
        velocity += [*rig.drive(set_speed_mph, 0.05)[0]]
    assert min(velocity) >= 0
    assert abs(np.array(velocity[200:]) - set_speed_mph).max() < 2


@pytest.mark.parametrize("rolling_mph", [-4, -15, -25])
def test_a_car_that_rolls_backwards_down_a_hill_gets_up_it(rolling_mph):
    rig = Rig()
    rig.car.velocity_mph, rig.car.slope_mph_per_s = rolling_mph, -6
    assert rig.drive(10, 25)[0][-1] == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("delay_s", [0.3, 0.4, 0.5])
@pytest.mark.parametrize("slope_mph_per_s", [0, 5])
def test_a_long_lag_is_noticed_and_the_swings_die_down(delay_s, slope_mph_per_s):
    rig = Rig(delay_s)
    rig.car.slope_mph_per_s = slope_mph_per_s
    velocity, _ = rig.drive(12, 40)
    assert velocity.min() >= 0
    assert abs(velocity[-100:] - 12).max() < 0.5
