"""Whether labels fit their frames, judged here by the bundled model alone."""

from dataclasses import replace

import numpy as np
import pytest

import clonedrive
from clonedrive_core.proving_ground.offline.replay import Replay
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.evaluation.label_check import check_labels


def relabelled(recording, steering):
    rows = [
        row._replace(steering=label) for row, label in zip(recording.rows, steering, strict=True)
    ]
    return replace(recording, rows=rows)


def fits(recording):
    return check_labels(
        DataSource(recording), Replay(), None, clonedrive.load_model("bundled").steer
    )["fits"]


@pytest.mark.parametrize(
    "name", ["lake-joystick", "lake-keyboard", "jungle", "jungle-other", "jungle-shadows"]
)
def test_real_drivers_labels_fit(real, name):
    assert fits(real(name)) is True


def test_shuffled_constant_and_misplaced_labels_do_not(lap):
    random = np.random.default_rng(0)
    assert fits(lap) is True
    for steering in (random.permutation(lap.steering), 0 * lap.steering, -lap.steering):
        assert fits(relabelled(lap, steering)) is False


def test_a_few_rows_tell_nothing(lap):
    shuffled = relabelled(lap, np.random.default_rng(0).permutation(lap.steering))
    assert fits(shuffled.without(set(range(60, len(lap))), "for the test")) is None


def test_a_true_driver_on_a_strange_road_is_never_refused(real):
    mountain = real("mountain")
    for start in range(0, len(mountain) - 200, 200):
        others = set(range(len(mountain))) - set(range(start, start + 200))
        assert fits(mountain.without(others, "for the test")) is not False
