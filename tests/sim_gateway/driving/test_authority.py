"""One path chooses the steering, whichever back end has failed."""

import json

import pytest
from websockets.sync.client import connect

from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import ask
from tests.support.models import failing_model, grey_jpeg
from tests.support.services import Stack, wait_for


def test_a_nan_from_the_model_gets_a_safe_reply_and_the_next_frame_is_driven(held, tmp_path):
    stack = Stack(held, tmp_path, failing_model(0.2))
    car = held.enter_context(SimulatorClient(stack.port))
    replies = [ask(car, grey_jpeg(level), time_s=0.05 * n) for n, level in enumerate((9, 77, 9))]
    assert [reply.steering for reply in replies] == [0.2, 0.2, 0.2]
    assert [reply.throttle > 0 for reply in replies] == [True, False, True]
    assert stack.gateway.metric("clonedrive_gateway_errors_total", cause="model_failed") == 1


def test_with_the_controller_down_the_wheel_is_still_handed_back_smoothly(held, tmp_path):
    stack = Stack(held, tmp_path, failing_model(0.2))
    car = held.enter_context(SimulatorClient(stack.port))
    ask(car, time_s=0)
    stack.controller.kill()
    with connect(f"ws://{stack.gateway.address}/api/wheel", proxy=None) as wheel:

        def hold(steering):
            wheel.send(json.dumps({"car": 1, "steering": steering}))
            wheel.recv()

        wait_for(lambda: hold(1.0) or ask(car, time_s=0.1).steering == 1)
        hold(None)
    assert ask(car, time_s=0.3).steering == pytest.approx(0.6)
