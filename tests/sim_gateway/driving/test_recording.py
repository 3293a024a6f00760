"""Recording through the gateway, across restarts and faults."""

import json

import pytest
from websockets.sync.client import connect

from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import ask
from tests.support.models import model_bytes
from tests.support.services import Stack, http, wait_for


@pytest.mark.long
def test_stop_and_the_counts_outlast_a_restart_and_fail_safe_steering_is_kept(held, tmp_path):
    flags = ["--record", "run", "--switch-file", "switches.json"]
    stack = Stack(held, tmp_path, model_bytes(0.2), gateway=flags)
    gateway = stack.gateway

    def record(is_on):
        return json.loads(http(f"{gateway.url}/api/recording", {"on": is_on})[1])

    with SimulatorClient(stack.port) as car:
        ask(car)
    record(False)
    gateway.kill()
    gateway.start()
    services = json.loads(http(f"{gateway.ready().url}/api/services")[1])
    assert (services["recording"]["folder"], services["runs"][0]["frames"]) == (None, 1)

    record(True)
    stack.server.kill()
    car = held.enter_context(SimulatorClient(stack.port))
    ask(car)
    with connect(f"ws://{gateway.address}/api/wheel", proxy=None) as wheel:

        def steer():
            wheel.send(json.dumps({"car": 1, "steering": 0.7}))
            wheel.recv()
            return ask(car).steering == 0.7

        wait_for(steer)
    record(False)
    (counts,) = json.loads(http(f"{gateway.url}/api/services")[1])["runs"]
    assert (counts["frames"], counts["frames_by_person"]) == (2, 1)
