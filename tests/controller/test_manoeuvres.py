"""Named manoeuvres in simulated time. Unless one says otherwise: rest to 15 mph, at 20 frames/s."""

import itertools
from dataclasses import replace

import control
import numpy as np
import pytest

from clonedrive_controller.analysis.manoeuvre import step_from_rest
from clonedrive_controller.analysis.margins import margins
from clonedrive_controller.control.cruise import Cruise
from clonedrive_controller.control.predictor import hill_memory_s
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import PLANTS, Plant
from clonedrive_core.car.vehicle import GRAVITY_MPH_PER_S
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.course import Course
from clonedrive_core.proving_ground.track.layout import Pose

MEASURED, DELAYED = PLANTS["measured"], PLANTS["delayed"]


def test_step_on_the_delayed_plant():
    step = step_from_rest(Tuning(DELAYED), DELAYED)
    assert step.speed_mph[step.time_s < 0.5].max() == 0
    assert step.rise_s <= 0.65
    assert step.settling_s <= 1.39
    assert step.overshoot_percent < 0.05


def test_step_on_the_measured_plant_with_no_link():
    step = step_from_rest(Tuning(MEASURED), MEASURED)
    assert step.settling_s <= 1.81
    assert step.overshoot_percent < 0.05


@pytest.mark.parametrize("link_delay_s", [0, 0.05, 0.1, 0.15, 0.2])
def test_step_on_the_measured_plant(link_delay_s):
    step = step_from_rest(Tuning(MEASURED), replace(MEASURED, delay_s=link_delay_s))
    assert step.settling_s <= 2.5
    assert step.overshoot_percent <= 2.5


@pytest.mark.parametrize(
    ("delay_s", "gain", "frames_per_s"),
    list(itertools.product([0, 0.5], [0.7, 1, 1.3], [5, 20, 60])),
)
def test_it_converges_on_the_wrong_car(delay_s, gain, frames_per_s):
    car = Plant(12.1 * gain, 0.11, delay_s)
    assert (
        step_from_rest(Tuning(MEASURED), car, frames_per_s=frames_per_s, seconds=50).settling_s < 35
    )


@pytest.mark.parametrize("slope_mph_per_s", [-3, 3])
def test_it_converges_on_a_hill(slope_mph_per_s):
    car = replace(MEASURED, delay_s=0.1)
    assert step_from_rest(Tuning(MEASURED), car, slope_mph_per_s=slope_mph_per_s).settling_s < 8


def published_loop():
    s = control.tf("s")
    return (0.053166 + 0.011771 / s) * 23.12 / (s + 0.2235) * control.tf(*control.pade(0.5, 8))


def test_the_published_gains_answer_as_python_control_says():
    step = step_from_rest(Tuning(DELAYED, "published"), DELAYED, frames_per_s=600)
    assert (step.rise_s, step.settling_s) == pytest.approx((0.70, 2.8), abs=0.02)
    assert step.overshoot_percent == pytest.approx(12.8, abs=0.2)
    peer = control.step_response(control.feedback(published_loop()), step.time_s)
    assert abs(15 * peer.outputs - step.speed_mph)[step.time_s > 0.7].max() < 0.1


def test_margins_agree_with_python_control():
    half_frame = control.tf(*control.pade(0.025, 2))
    gain, phase_deg, _, _ = control.margin(published_loop() * half_frame)
    ours = margins(Tuning(DELAYED, "published"))
    assert (ours.gain_db, ours.phase_deg) == pytest.approx(
        (20 * np.log10(gain), phase_deg), abs=0.1
    )


@pytest.mark.parametrize("plant", [MEASURED, DELAYED])
def test_the_margins_with_the_predictor_agree_with_python_control(plant):
    tuning = Tuning(plant)
    s = control.tf("s")
    delay_s = tuning.usual_delay_s
    late = control.tf(*control.pade(delay_s, 10))
    hold = control.tf(*control.pade(0.025, 2))
    gain, pole, span_s = plant.gain_mph_per_s, plant.pole_per_s, plant.effective_s(delay_s)
    at = np.logspace(-1, 1.8, 800)

    def block(system, source, sink):
        return control.frd(system, at, inputs=source, outputs=sink)

    law = block(tuning.usual_gains.kp_per_mph + tuning.usual_gains.ki_per_mph_s / s, "e", "u")
    hill = block(span_s / (hill_memory_s(delay_s) * s + 1), "surprise", "hill")
    on_its_way = block(hold * gain * span_s * (1 - late) / (s * delay_s), "u", "coming")
    explained = hill * block(hold * gain * late, "u", "explained")
    from_speed = 1 - pole * span_s + hill * block(s + pole, "y", "felt")
    car = block(hold * late * gain / (s + pole), "u", "y")
    ratio, phase_deg, _, _ = control.margin(
        control.feedback(law, on_its_way - explained) * from_speed * car
    )
    ours = margins(tuning)
    assert (ours.gain_db, ours.phase_deg) == pytest.approx(
        (20 * np.log10(ratio), phase_deg), abs=0.2
    )


def test_the_stock_gains_overshoot_and_explicit_gains_override():
    assert step_from_rest(Tuning(DELAYED, "stock"), DELAYED).overshoot_percent > 50
    proportional_only = step_from_rest(Tuning(MEASURED, kp=0.05, ki=0), MEASURED)
    assert proportional_only.speed_mph[-1] == pytest.approx(15 * 0.605 / (0.605 + 0.11), rel=0.01)


class Rig:
    """The cruise control in the simulator's car, quirks and all."""

    def __init__(self, delay_s=0.1, slows_for_curves=False, brake=45, is_measured=False):
        self.lag_s = delay_s + 0.1 if is_measured else None
        self.car, self.cruise = (
            Car(Pose(0, 0, 0), delay_s, brake),
            Cruise(Tuning(MEASURED), slows_for_curves),
        )

    def drive(self, set_speed_mph, seconds, steps_s=(0.05,), steering=0.0, overridden=None):
        """The velocity and the throttle at each frame."""
        trace, end_s, car = [], self.car.time_s + seconds, self.car
        for step_s in itertools.cycle(steps_s):
            throttle = self.cruise.update(
                set_speed_mph, car.speed_mph, car.time_s, steering, overridden, self.lag_s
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
    assert abs(np.diff([before[-1], *throttle])).max() < 0.1
    assert velocity[-1] == pytest.approx(new_mph, abs=0.2)
    assert throttle.min() >= -0.12


@pytest.mark.parametrize("delay_s", [0, 0.2, 0.5])
@pytest.mark.parametrize("step_s", [0.02, 0.2])
def test_a_stop_never_reverses_and_the_car_pulls_away_again(delay_s, step_s):
    rig = Rig(delay_s)
    rig.drive(30, 10, [step_s])
    velocity, throttle = rig.drive(0, 20, [step_s])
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
    errors_mph = abs(np.array(velocity) - set_speed_mph)
    assert errors_mph[200:].max() < 2.5  # The first descent finds the brake's strength.
    assert errors_mph[400:].max() < 1.5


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


def half_a_lap(brake, frames_per_s, echo_frames=3, reverse=False, start_m=0):
    """Of the jungle's hills at 15 mph. A reply takes two frames, and its echo may take a third."""
    course, cruise = Course("jungle", 0), Cruise(Tuning(MEASURED))
    car, period_s = Car(Pose(0, 0, 0), 2 / frames_per_s, brake), max(1 / frames_per_s, 0.06)
    trace, way = [], -1 if reverse else 1
    while car.pose.x_m < course.length_m / 2 and car.time_s < 200:
        lag_s = 0.1 + 2 / frames_per_s + (echo_frames - 2) * period_s if len(trace) > 5 else None
        throttle = cruise.update(15, car.speed_mph, car.time_s, lag_s=lag_s)
        trace.append((car.time_s, car.velocity_mph, throttle))
        car.command(0, throttle)
        for _ in range(3):
            grade = way * course.grade_at(start_m + way * car.pose.x_m)
            car.slope_mph_per_s = -GRAVITY_MPH_PER_S * grade / np.hypot(1, grade)
            car.advance(period_s / 3)
    return np.array([row[1:] for row in trace if row[0] > 8]).T


@pytest.mark.parametrize(("echo_frames", "reverse"), [(3, False), (2, False), (3, True)])
@pytest.mark.parametrize(
    ("brake", "frames_per_s", "lowest_mph", "highest_mph"),
    [
        *((brake, 30, 14.25, 15.75) for brake in (45, 120, 470)),
        (470, 8, 12.5, 17.5),
        (120, 3, 8, 21),
    ],
)
def test_it_holds_the_jungle_with_any_brake_on_any_pc(
    brake, frames_per_s, lowest_mph, highest_mph, echo_frames, reverse
):
    velocity, throttle = half_a_lap(brake, frames_per_s, echo_frames, reverse)
    low, median, high = np.percentile(velocity, [1, 50, 99])
    assert lowest_mph <= low < high <= highest_mph
    assert median >= 12
    assert velocity.min() > 0
    assert (np.diff((throttle < 0).astype(int)) > 0).sum() <= 15
    assert throttle[velocity > 15].max() < 1


@pytest.mark.parametrize("delay_s", [0.03, 0.1, 0.2])
@pytest.mark.parametrize("steps_s", [(0.05,), (0, 0.11, 0.001, 0.03, 0.1)])
def test_a_step_with_the_lag_measured_is_as_good(delay_s, steps_s):
    rig = Rig(delay_s, is_measured=True)
    velocity = [*rig.drive(15, 2.5, steps_s)[0], *(settled := rig.drive(15, 10, steps_s)[0])]
    assert max(velocity) < 15 * 1.025
    assert settled.min() > 15 * 0.98


@pytest.mark.parametrize("brake", [45, 470])
@pytest.mark.parametrize(("delay_s", "step_s"), [(0.07, 0.05), (0.25, 0.125), (0.67, 0.33)])
def test_with_the_lag_measured_it_slows_stops_and_comes_out_of_reverse(brake, delay_s, step_s):
    rig = Rig(delay_s, brake=brake, is_measured=True)
    rig.drive(30, 10, [step_s])
    velocity, _ = rig.drive(14, 15, [step_s])
    assert (
        14 - 4 * (delay_s + step_s) < velocity.min() <= velocity[-1] == pytest.approx(14, abs=0.3)
    )
    assert rig.drive(0, 20, [step_s])[0].min() >= 0
    rig.car.velocity_mph = -15
    assert rig.drive(10, 40, [step_s])[0][-1] == pytest.approx(10, abs=0.5)
