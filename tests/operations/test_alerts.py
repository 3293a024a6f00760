"""The alerts about driving and models, each caused for real."""

import time
from pathlib import Path

import pytest
import yaml

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import LakeCar, ask
from tests.support.models import failing_model, grey_jpeg, model_bytes
from tests.support.processes import ROOT
from tests.support.prometheus import Prometheus, query
from tests.support.services import Stack, wait_for


@pytest.fixture
def start(held, tmp_path):
    def started(model):
        stack = Stack(held, tmp_path, model)
        prometheus = held.enter_context(Prometheus(stack, tmp_path))
        prometheus.wait_until(lambda: len(query(prometheus.address, "up == 1")) == 3)
        return stack, prometheus, held.enter_context(SimulatorClient(stack.port))

    return started


@pytest.mark.long
def test_a_model_that_keeps_leaving_the_road(start):
    _, prometheus, client = start(model_bytes(0.2))
    car = LakeCar(client, run_off_m=1)
    wait_for(lambda: car.drive(5) or "CarKeepsLeavingTheRoad" in prometheus.firing())
    assert not prometheus.firing() & {"CarStuck", "RoadMonitorBlind", "ModelRefused"}


@pytest.mark.long
def test_a_stuck_car_a_blind_monitor_a_rollback_and_a_refusal_at_start_up(start, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "junk.onnx").write_bytes(b"no model")
    stack, prometheus, car = start(None)
    Path("bad.onnx").write_bytes(failing_model())
    clonedrive.Server(stack.server.address).push("bad.onnx")
    expected = {
        "CarStuck",
        "RoadMonitorBlind",
        "SpeedDoesNotFollow",
        "AutomaticRollback",
        "ModelRefused",
    }

    def all_fire():
        ask(car, grey_jpeg(77), speed_mph=0)
        time.sleep(0.05)
        return expected <= prometheus.firing()

    wait_for(all_fire, timeout_s=90)
    assert "CarKeepsLeavingTheRoad" not in prometheus.firing()


def test_each_alert_links_to_its_own_lines_of_the_manual():
    (group,) = yaml.safe_load((ROOT / "monitoring/alerts.yml").read_text())["groups"]
    manual = (ROOT / "docs/alerts.md").read_text()
    for rule in group["rules"]:
        assert rule["annotations"]["runbook"] == f"docs/alerts.md#{rule['alert'].lower()}"
        assert f"\n## {rule['alert']}\n" in manual
