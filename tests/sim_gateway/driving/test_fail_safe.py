import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clonedrive_core.proving_ground.dotnet import CULTURES
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_gateway.driving.fail_safe import FailSafe
from clonedrive_gateway.driving.telemetry import parse_telemetry, steer_payload


def test_steering_is_held_briefly_and_then_eased_straight():
    safe = FailSafe(began_s=10, last_steering=0.4)
    assert [safe.steering(10 + s) for s in (0, 0.5, 1, 1.5, 9)] == [0.4, 0.4, 0.2, 0, 0]
    safe.note_steering(20, -0.3)
    assert safe.steering(20.1) == -0.3


def test_the_throttle_is_off_at_first_and_whenever_the_speed_is_unknown():
    safe = FailSafe(0, 0)
    assert [safe.throttle(0.4, 30), safe.throttle(0.6, None), safe.throttle(0.7, 30)] == [
        0,
        0,
        -0.2,
    ]


@pytest.mark.parametrize("start_mph", [30, 9, 4, -20])
@pytest.mark.parametrize(("step_s", "delay_s"), [(0.02, 0), (0.05, 0.1), (0.25, 0.5)])
def test_the_stop_never_reverses_or_runs_away(start_mph, step_s, delay_s):
    car, safe = Car(Pose(0, 0, 0), delay_s), FailSafe(0, 0)
    car.velocity_mph = start_mph
    while car.time_s < 45:
        car.command(0, safe.throttle(car.time_s, car.speed_mph))
        car.advance(step_s)
        assert car.velocity_mph >= min(0, start_mph - 1)
        assert start_mph < 0 or car.time_s < 6 or car.speed_mph < 8
    assert car.speed_mph < 0.3
    assert car.brake == 0


CULTURE = st.sampled_from(list(CULTURES.values()))
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)
KEYS = ("speed", "image", "throttle", "steering_angle", "time")


@given(CULTURE, st.floats(0, 100), st.binary(min_size=1), st.floats(-1, 1))
def test_numbers_survive_every_locale_both_ways(culture, speed_mph, jpeg, steering):
    telemetry = parse_telemetry(
        {"speed": culture.format(speed_mph), "image": base64.b64encode(jpeg).decode()}
    )
    assert (telemetry.speed_mph, telemetry.jpeg) == (pytest.approx(speed_mph, abs=1e-4), jpeg)
    assert culture.parse(steer_payload(steering, 0, False)["steering_angle"]) == pytest.approx(
        steering, abs=1e-4
    )


@given(
    JSON
    | st.dictionaries(st.sampled_from(KEYS), JSON).map(
        lambda d: {"speed": "1", "image": "AAAA"} | d
    )
)
def test_any_payload_is_telemetry_or_a_named_fault(payload):
    event = parse_telemetry(payload)
    outcome = event.fault.cause if event.fault else 0 <= event.speed_mph <= 1000
    assert outcome in (True, "bad_image", "bad_telemetry")
