import math
from contextlib import closing
from functools import partial

import pytest
from rich.console import Console

from clonedrive import BUNDLED_MODEL, UserError
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.proving_ground.laps.lap import drive_once
from clonedrive_core.proving_ground.laps.lap_worker import LapWorker
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from tests.support.models import model_bytes
from tests.support.services import wait_for


def until_it_departs(layout=0, speed_mph=30):
    scenario = Scenario("gentle", layout=layout, speed_mph=speed_mph)
    return partial(drive_once, "m", scenario=scenario, most_departures=0)


def test_shared_laps_come_in_order_and_as_one_process_drives_them(held):
    model, drives = model_bytes(0.2), [until_it_departs(layout) for layout in range(3)]
    shared = held.enter_context(closing(LapWorker())).share(model, drives, Console(quiet=True))
    assert list(shared) == [drive(driver=SteeringModel(model).steer) for drive in drives]


def test_a_models_fault_there_is_the_users_error_here(held):
    lap = held.enter_context(closing(LapWorker())).submit(
        (model_bytes(math.nan), until_it_departs())
    )
    with pytest.raises(UserError, match="not a finite number"):
        lap.result()


def test_closing_ends_the_lap_under_way_and_those_that_wait():
    worker = LapWorker()
    slow = BUNDLED_MODEL.read_bytes(), until_it_departs(speed_mph=3)
    under_way, waiting = worker.submit(slow), worker.submit(slow)
    wait_for(under_way.running)
    worker.close()
    assert under_way.exception()
    assert waiting.cancelled()
