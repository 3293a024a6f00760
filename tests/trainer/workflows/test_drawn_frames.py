"""Frames of the built-in tracks beside a user's own: their share, and the line that they teach."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import clonedrive
from clonedrive_core.proving_ground.simulation.synthetic_data import synthetic_frames
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.labels import HISTOGRAM_EDGES
from clonedrive_trainer.networks.export import ParentModel
from clonedrive_trainer.recipe import load_recipe
from clonedrive_trainer.workflows import plans, warm_start


def share_of_the_first(sources, recipe):
    """Of the samples that training draws."""
    with closing(Dataset(sources, recipe)) as dataset:
        frames_of_the_first = len(Dataset(sources[:1], recipe).training)
        weights = dataset.training["weight"]
    return weights[:frames_of_the_first].sum() / weights.sum()


@pytest.fixture(scope="module")
def bundled():
    return ParentModel(clonedrive.BUNDLED_MODEL)


@pytest.mark.parametrize(
    "changes",
    [{}, {"data.rows_count_equally": False}, {"data.side_cameras": False, "data.mirror": "none"}],
)
def test_a_third_of_practice_is_real_whatever_the_recipe_makes_of_a_row(lap, changes):
    drawn = DataSource(synthetic_frames("gentle", 1, 40), "practice")
    sources = [DataSource(lap, share=plans.REAL_IN_PRACTICE), drawn]
    share = share_of_the_first(sources, load_recipe("default").changed(changes))
    assert share == pytest.approx(1 / 3, abs=0.01)


def test_a_third_of_the_head_start_is_the_users(lap):
    drawn = warm_start.synthetic_sources(["gentle"], 100, {})
    real_share = share_of_the_first([DataSource(lap), *drawn], load_recipe("default"))
    assert real_share == pytest.approx(1 / 3, abs=0.01)


def test_takeovers_get_half_however_few_they_are(lap, bundled):
    taken_over = replace(lap, by_person=frozenset(range(80))).without(set(range(80, len(lap))), "")
    plan = plans.from_takeovers([taken_over, lap], bundled)
    assert share_of_the_first(plan.sources, plan.recipe) == pytest.approx(0.5, abs=0.01)


def test_each_track_has_a_line_of_its_own_and_practice_keeps_to_it(real, bundled):
    plan = plans.for_practice([real("jungle"), real("lake-joystick")], bundled, bundled)
    assert plan.lane_offsets.keys() == {"jungle"}
    assert 1.5 <= plan.lane_offsets["jungle"] <= 2.5
    assert plan.recipe.data.mirror == "none"


def test_balancing_never_makes_the_histogram_more_peaked(real):
    recording = real("lake-joystick")
    first_rows = [DataSource(recording.without(set(range(400, len(recording))), ""))]

    def peak(share):
        recipe = load_recipe("default").changed({"data.max_straight_share": share})
        with closing(Dataset(first_rows, recipe)) as dataset:
            samples = dataset.training
        bars, _ = np.histogram(samples["steering"], HISTOGRAM_EDGES, weights=samples["weight"])
        return bars.max() / bars.sum()

    assert peak(0.3) <= peak(1.0) + 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "least_m", "most_m"), [("jungle", 1.5, 2.5), ("jungle-middle", 0, 0)]
)
def test_the_warm_start_follows_a_driver_who_keeps_to_a_lane(real, bundled, name, least_m, most_m):
    plan = plans.with_warm_start([DataSource(real(name))], load_recipe("default"), bundled)
    assert least_m <= plan.lane_offsets.get("jungle", 0) <= most_m
    assert (plan.recipe.data.mirror == "none") == (most_m > 0)
