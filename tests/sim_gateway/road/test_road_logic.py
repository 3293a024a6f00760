"""The filter, the detectors and the safety driver, with exact positions and no network."""

import math

import numpy as np
import pytest

from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.driving.authority import Arbiter, Situation
from clonedrive_gateway.road.detectors import DepartureDetector, StuckDetector, WeaveDetector
from clonedrive_gateway.road.road_filter import RoadFilter
from clonedrive_gateway.road.road_watch import RoadWatch
from clonedrive_gateway.road.safety_driver import SafetyDriver
from clonedrive_protos.steering_pb2 import RoadReading
from clonedrive_trainer.road_monitor.data import true_position


def at(offset_m, heading_rad=0.0):
    return RoadPosition(offset_m, heading_rad, 5.0, 0.0)


@pytest.mark.parametrize(("step_s", "lag_s"), [(0.06, 0.16), (0.125, 0.34)])
@pytest.mark.parametrize("by_model", [-1.0, 0.0, 1.0])
def test_it_keeps_a_constant_steering_on_the_road(by_model, step_s, lag_s):
    random = np.random.default_rng(0)
    circuit = Circuit("lake", delay_s=lag_s)
    circuit.join_at(0, 0, 20)
    road = RoadFilter()
    driver = SafetyDriver()
    while circuit.travelled_m < 1100:
        car = circuit.car
        road.predict(car.time_s, car.speed_mph, lag_s)
        road.correct(RoadPosition(*random.normal(true_position(circuit), (0.15, 0.02, 0.1, 0.004))))
        own = driver.update(road.after_lag(), by_model, car.speed_mph, car.time_s)
        steering = by_model if own is None else own
        road.note_command(steering)
        car.command(steering, 0.18)
        circuit.advance(step_s)
    assert circuit.departures == 0


def test_it_leaves_a_safe_car_alone():
    driver = SafetyDriver()
    assert driver.update(at(2.5), 0.0, 20, now_s=0) is None
    assert driver.update(at(3.5, 0.2), 0.2, 20, now_s=0.1) < -0.3
    assert driver.has_just_taken_over


def test_the_wheel_is_handed_back_gradually():
    arbiter = Arbiter()

    def command(position, now_s):
        return arbiter.decide(Situation(now_s, 20, 0.2, 0.3, None, position, True))

    command(at(3.5, 0.2), 0)
    commands = [command(at(0), 0.1 * n) for n in range(1, 20)]
    assert [commands[0].authority, commands[-1].authority] == ["safety_driver", "model"]
    steering = [each.steering for each in commands]
    assert steering[-1] == 0.2
    assert max(np.diff(steering)) <= 0.051


@pytest.mark.parametrize(
    ("room_m", "speed_mph", "takes_over"), [(0.7, 15, False), (0.4, 15, True), (0.7, 20, True)]
)
def test_a_slow_car_may_run_nearer_to_the_edge(room_m, speed_mph, takes_over):
    position = at(at(0).room_m - room_m)
    assert (SafetyDriver().update(position, 0.0, speed_mph, now_s=0) is not None) == takes_over


def test_it_lets_go_at_once_when_the_position_is_unknown_and_counts_one_rescue():
    driver = SafetyDriver()
    driver.update(at(4), 1.0, 20, now_s=0)
    assert driver.update(None, 1.0, 20, now_s=0.05) is None
    assert driver.update(at(4), 1.0, 20, now_s=0.1) < 0
    assert not driver.has_just_taken_over


def test_the_filter_passes_over_one_odd_reading_believes_two_and_goes_stale():
    road = RoadFilter()
    offsets_m = []
    for frame, offset_m in enumerate((3, 3, -1, 3, 0, 0)):
        road.predict(0.05 * frame, 10, None)
        road.correct(at(offset_m))
        offsets_m.append(road.position.offset_m)
    assert offsets_m == [3, 3, 3, 3, 3, 0]
    assert road.lost_at.offset_m == 3
    road.predict(1.0, 10, None)
    assert road.position is None


def test_a_departure_counts_once_however_long_it_lasts_or_if_the_car_is_put_back():
    detector = DepartureDetector()
    offsets_m = (3, 4.2, 4.5, 4.1, 4.6, 2, -4.6)
    counted = [
        detector.has_just_left(at(offset_m), None, now_s)
        for now_s, offset_m in enumerate(offsets_m)
    ]
    assert counted == [0, 0, 1, 0, 0, 0, 1]
    assert not detector.has_just_left(at(0), lost_at=at(-4.6), now_s=7)
    assert detector.has_just_left(at(0), lost_at=at(4), now_s=8)
    assert not detector.has_just_left(at(0), lost_at=at(4), now_s=8.2)
    assert not detector.has_just_left(at(0), lost_at=at(2), now_s=9)


def test_a_steep_heading_counts_only_towards_the_nearer_edge():
    assert DepartureDetector().has_just_left(None, lost_at=at(2.5, 0.7), now_s=0)
    assert not DepartureDetector().has_just_left(None, lost_at=at(2.5, -0.7), now_s=0)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("heading_rad", "has_left"), [(0.5, True), (0, False), (-0.5, False)])
def test_a_car_that_the_monitor_loses_has_left_if_it_could_not_turn(side, heading_rad, has_left):
    watch = RoadWatch()
    known = RoadReading(status=RoadReading.STATUS_KNOWN, **at(2 * side)._asdict())
    known.heading_rad = heading_rad * side
    assert not watch.update(known, 0.0, 20, None)
    assert watch.update(RoadReading(status=RoadReading.STATUS_UNKNOWN), 0.06, 20, None) == has_left


@pytest.mark.parametrize(
    ("speed_mph", "target_mph", "is_stuck"), [(0, 15, True), (0, 0, False), (2, 15, False)]
)
def test_only_a_car_that_is_meant_to_move_is_stuck(speed_mph, target_mph, is_stuck):
    detector = StuckDetector()
    for _ in range(120):
        detector.update(speed_mph, target_mph, 0.05)
    assert detector.is_stuck == is_stuck


@pytest.mark.parametrize(
    ("swing_m", "period_s", "weaves"), [(1, 3, True), (0.3, 3, False), (2, 12, False)]
)
def test_only_wide_and_quick_swings_are_a_weave(swing_m, period_s, weaves):
    detector = WeaveDetector()
    for now_s in np.arange(0, 30, 0.05):
        detector.update(swing_m * math.sin(math.tau * now_s / period_s), now_s)
    assert detector.is_weaving == weaves
