"""What the dashboard's panels get from a real Prometheus, the morning after."""

import json

import pytest

from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import LakeCar, ask, lake_jpeg
from tests.support.models import model_bytes
from tests.support.processes import ROOT
from tests.support.prometheus import Prometheus, query
from tests.support.services import Stack, http, wait_for

pytestmark = pytest.mark.long
DASHBOARD = json.loads((ROOT / "monitoring/grafana/dashboards/clonedrive.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"]}


def test_the_panels_that_compare_models_outlast_a_restart_of_the_gateway(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.12))
    prometheus = held.enter_context(Prometheus(stack, tmp_path))

    def shown(title, condition=""):
        expression = PANELS[title]["targets"][0]["expr"].replace("$__range", "1h")
        return query(prometheus.address, f"({expression}){condition}")

    prometheus.wait_until(lambda: len(query(prometheus.address, "up == 1")) == 3)
    assert shown("Firing alerts") == [{"alertname": "None"}]
    assert shown("On probation, or in a guarded rollout") == [{"model": "None"}]
    assert shown("Device") == [{"device": "cpu"}]
    with SimulatorClient(stack.port) as client:
        car = LakeCar(client, run_off_m=1)
        wait_for(lambda: car.drive(10) or shown("Departures for each kilometre", " > 0"))
    wait_for(lambda: shown("Incidents by kind"))

    stack.gateway.kill()
    stack.gateway.start()
    wait_for(lambda: not query(prometheus.address, "clonedrive_gateway_departures_total"))
    for title in ("Distance", "Departures for each kilometre"):
        assert shown(title, " > 0") == [{"model": "known"}]
    assert shown("Incidents by kind") == [{"kind": "departure"}]


def test_the_worst_of_the_further_cars_has_its_own_series(held, tmp_path):
    stack = Stack(held, tmp_path)
    for number in range(1, 13):
        car = held.enter_context(SimulatorClient(stack.port))
        for frame in range(3):
            ask(car, lake_jpeg(right_m=3 * (number == 11)), 15 - 5 * (number == 12), frame / 10)
    room = "clonedrive_gateway_room_meters"
    assert 0 < stack.gateway.metric(room, car="11") < stack.gateway.metric(room, car="1")
    exposed = http(f"{stack.gateway.url}/metrics")[1]
    assert f'{room}{{car="12"}}' in exposed
    assert f'{room}{{car="10"}}' not in exposed
