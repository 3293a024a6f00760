"""Frames of the built-in tracks beside a user's own: their share, and the line that they teach."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import clonedrive
from proving_ground.simulation.synthetic_data import posed_frames
from trainer.data.dataset import Dataset, Footage
from trainer.data.labels import HISTOGRAM_EDGES
from trainer.networks.export import EarlierRun
from trainer.recipe import load_recipe
from trainer.workflows import plans
from trainer.workflows import warm_start as head_start


def share_of_the_first(footage, recipe):
    """Of the samples that training draws."""
    with closing(Dataset(footage, recipe)) as dataset:
        frames_of_the_first = len(Dataset(footage[:1], recipe).training)
        weights = dataset.training["weight"]
    return weights[:frames_of_the_first].sum() / weights.sum()


@pytest.fixture(scope="module")
def bundled():
    return EarlierRun(clonedrive.BUNDLED_MODEL)


@pytest.mark.parametrize(
    "changes",
    [{}, {"data.rows_count_equally": False}, {"data.side_cameras": False, "data.mirror": "none"}],
)
def test_a_third_of_practice_is_real_whatever_the_recipe_makes_of_a_row(lap, changes):
    drawn = Footage(posed_frames("gentle", 1, 40), "practice")
    footage = [Footage(lap, share=plans.REAL_IN_PRACTICE), drawn]
    share = share_of_the_first(footage, load_recipe("default").changed(changes))
    assert share == pytest.approx(1 / 3, abs=0.01)


def test_a_third_of_the_head_start_is_the_users(lap):
    drawn = head_start.drawn_footage(["gentle"], 100, 0.0)
    real_share = share_of_the_first([Footage(lap), *drawn], load_recipe("default"))
    assert real_share == pytest.approx(1 / 3, abs=0.01)


def test_takeovers_get_half_however_few_they_are(lap, bundled):
    taken_over = replace(lap, by_person=frozenset(range(80))).without(set(range(80, len(lap))), "")
    plan = plans.from_takeovers([taken_over, lap], bundled)
    assert share_of_the_first(plan.footage, plan.recipe) == pytest.approx(0.5, abs=0.01)


def test_each_track_has_a_line_of_its_own_and_practice_keeps_to_it(real, bundled):
    plan = plans.for_practice([real("jungle"), real("lake-joystick")], bundled, bundled)
    assert plan.lines.keys() == {"jungle"}
    assert 1.5 <= plan.lines["jungle"] <= 2.5
    assert plan.recipe.data.mirror == "none"


def test_balancing_never_makes_the_histogram_more_peaked(real):
    recording = real("lake-joystick")
    first_rows = [Footage(recording.without(set(range(400, len(recording))), ""))]

    def peak(share):
        recipe = load_recipe("default").changed({"data.max_straight_share": share})
        with closing(Dataset(first_rows, recipe)) as dataset:
            samples = dataset.training
        bars, _ = np.histogram(samples["steering"], HISTOGRAM_EDGES, weights=samples["weight"])
        return bars.max() / bars.sum()

    assert peak(0.3) <= peak(1.0) + 1e-6


@pytest.mark.parametrize(
    ("name", "least_m", "most_m"), [("jungle", 1.5, 2.5), ("jungle-middle", 0, 0)]
)
def test_a_driver_who_keeps_to_a_lane_is_followed(real, name, least_m, most_m):
    recipe = load_recipe("default")
    line_m = head_start.line_of([real(name)], clonedrive.load_model("bundled").steer, recipe)
    assert least_m <= line_m <= most_m
    assert (head_start.shortened(recipe, 100, line_m).data.mirror == "none") == (most_m > 0)
