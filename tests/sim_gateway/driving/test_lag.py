import json
import math
from collections import deque

import pytest

from clonedrive_core.car.lag_compensator import LagCompensator
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_gateway.driving.lag_estimator import LagEstimator
from tests.support.models import grey_jpeg, model_bytes
from tests.support.services import Stack, http

LEVELS = [round(128 + 60 * math.sin(frame / 9)) for frame in range(120)]


def estimate(echo_of, frames_per_s=20):
    estimator, sent = LagEstimator(), []
    for frame in range(200):
        estimator.update(frame / frames_per_s, echo_of(sent))
        sent.append(round(0.3 * math.sin(frame / 7), 4))
        estimator.sent(frame / frames_per_s, sent[-1])
    return estimator.lag_s


@pytest.mark.parametrize(
    ("frames_per_s", "behind", "lag_s"), [(60, 2, 0.133), (10, 2, 0.3), (20, 9, 0.55)]
)
def test_the_lag_is_the_echos_age_and_the_cars_own(frames_per_s, behind, lag_s):
    found_s = estimate(lambda sent: sent[-behind] if len(sent) >= behind else 0, frames_per_s)
    assert found_s == pytest.approx(lag_s, abs=0.005)


@pytest.mark.parametrize(
    "echo_of", [lambda sent: 0.0, lambda sent: None, lambda sent: len(sent) / 7]
)
def test_an_echo_that_tells_nothing_gives_no_estimate(echo_of):
    assert estimate(echo_of) is None


def test_compensation_leads_a_change_and_leaves_a_steady_turn_and_a_short_lag_alone():
    def last(steering_at, lag_s):
        compensator = LagCompensator()
        return [compensator.update(steering_at(t / 20), t / 20, lag_s, 20) for t in range(21)][-1]

    assert last(lambda s: 0.2 * s, 0.15) == 0.2
    assert last(lambda s: 0.2, 0.4) == pytest.approx(0.2)
    assert 0.22 < last(lambda s: 0.2 * s, 0.4) < 0.28


def drive(stack, behind):
    """How far the replies are from the model's own values, and then what the page would show."""
    echoes, errors = deque([0.0] * behind), []
    with SimulatorClient(stack.port, locale="de-DE") as car:
        for frame, level in enumerate(LEVELS):
            car.send(TelemetryEvent(grey_jpeg(level), 25, frame / 20, echoes.popleft()))
            echoes.append(car.receive().steering)
            errors.append(abs(echoes[-1] - (level / 255 - 0.5)))
        shown = json.loads(http(f"{stack.gateway.url}/api/cars")[1])["car"]
        gauge = stack.gateway.metric("clonedrive_gateway_lag_seconds")
    assert shown["lag_s"] == pytest.approx(gauge)
    return max(errors), shown


def test_the_gateway_measures_then_compensates_and_then_slows(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(-0.5, 1), controller=["--speed", 25])
    for behind, is_compensated, target_mph in ((1, False, 25), (4, True, 25), (14, True, 15)):
        error, shown = drive(stack, behind)
        assert shown["lag_s"] == pytest.approx(0.1 + behind / 20, abs=0.01)
        assert (error > 0.01) == shown["lag_is_compensated"] == is_compensated
        assert shown["now"]["target_mph"] == pytest.approx(target_mph, abs=1)
        assert ("graphics quality" in shown["slowed"]) == (target_mph < 25)
        stack.gateway.wait_until(lambda: stack.gateway.metric("clonedrive_gateway_cars") == 0)
    assert stack.gateway.log.count("is held to") == 1


def test_a_flag_leaves_steering_and_speed_alone(held, tmp_path):
    flags = {"controller": ["--speed", 25], "gateway": ["--no-lag-compensation"]}
    error, shown = drive(Stack(held, tmp_path, model_bytes(-0.5, 1), **flags), 14)
    assert (error < 0.005, shown["now"]["target_mph"]) == (True, 25)
    assert shown["lag_s"] == pytest.approx(0.8, abs=0.01)
