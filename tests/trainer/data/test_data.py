from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import LEFT, RIGHT
from clonedrive_trainer.data.augmentation import Augmenter
from clonedrive_trainer.data.batches import Batches, load_plain
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.labels import balanced, smoothed_steering
from clonedrive_trainer.data.split import split_rows
from clonedrive_trainer.recipe import Augment, load_recipe
from tests.support.recordings import write_recording

PLAIN = load_recipe("lenet").changed({"data.side_cameras": False, "data.mirror": "none"})


def samples_of(lap, role="laps", **data):
    recipe = PLAIN.changed({f"data.{key}": value for key, value in data.items()})
    dataset = Dataset([DataSource(lap)] + [DataSource(lap, role)] * (role != "laps"), recipe)
    return dataset, dataset.training


def test_smoothing_stops_at_a_gap():
    recording = open_recording(write_recording(Path("run"), (0, 0.1, 0.2, 9, 9.1)))
    assert smoothed_steering(recording, 3) == pytest.approx([0.05, 0.1, 0.15, 0.35, 0.35])
    assert smoothed_steering(recording, 11) == pytest.approx([0.1, 0.1, 0.1, 0.35, 0.35])


def test_balancing_evens_the_three_kinds_and_then_caps_straight():
    steering, ones = np.array([-0.3] * 30 + [0] * 60 + [0.2] * 10), np.ones(100)
    for cap, shares in ((1, [1 / 3] * 3), (0.2, [0.4, 0.2, 0.4])):
        weights = balanced(steering, ones, equalise=True, max_straight=cap)
        assert np.add.reduceat(weights, [0, 30, 90]) / 100 == pytest.approx(shares)


def test_held_out_rows_are_whole_stretches_with_a_guard(lap):
    split = split_rows(lap, 0.2, 0.05)
    (validation,), (test,) = split.validation, split.test
    assert len(validation) == pytest.approx(0.2 * len(lap), abs=2)
    assert not set(validation) & set(test)
    assert not split.training[validation.start - 3 : test.stop + 3].any()


def test_side_cameras_steer_back_and_mirrors_steer_the_other_way(lap):
    dataset, samples = samples_of(lap, side_cameras=True, mirror="center")
    images, steering = load_plain(dataset, samples[:4])
    first_row = int(np.argmax(lap.moving))
    raw = lap.steering[first_row]
    assert steering == pytest.approx([raw, -raw, raw + 0.15, raw - 0.15])
    assert np.array_equal(images[1], images[0][:, ::-1])
    assert np.array_equal(images[2], PLAIN.input.window.cut(lap.frame(first_row, LEFT)))
    assert dataset.counts["standing_rows"] == first_row > 0


@pytest.mark.parametrize(
    ("role", "camera", "sign"), [("recovery-left", LEFT, 1), ("recovery-right", RIGHT, -1)]
)
def test_a_recovery_recording_keeps_only_the_way_back(lap, role, camera, sign):
    dataset, samples = samples_of(lap, role)
    rows = np.flatnonzero(lap.moving & (sign * lap.steering >= 0))
    added = samples[len(samples_of(lap)[1]) :]
    assert added["steering"] == pytest.approx(np.clip(lap.steering[rows] + sign * 0.5, -1, 1))
    assert np.array_equal(
        load_plain(dataset, added[:1])[0][0], PLAIN.input.window.cut(lap.frame(rows[0], camera))
    )


def test_a_rare_scene_is_drawn_as_often_as_its_weight(lap):
    marked = replace(lap, rows=[row._replace(steering=0.875) for row in lap.rows])
    dataset = Dataset([DataSource(lap), DataSource(marked, "rare")], PLAIN)
    drawn = np.concatenate([labels for _, labels in Batches(dataset, PLAIN, seed=0).epoch(1)])
    assert (drawn == 0.875).sum() == pytest.approx(3 * lap.moving.sum(), rel=0.05)


def test_processes_share_out_each_batch(lap):
    dataset = Dataset([DataSource(lap)], PLAIN)
    whole, *parts = (
        next(Batches(dataset, PLAIN, 0, *who).epoch(1))[1] for who in ((0, 1), (0, 2), (1, 2))
    )
    assert np.concatenate(parts).tolist() == whole.tolist()


def test_a_view_moved_right_is_labelled_left():
    images = np.zeros((200, 36, 160, 3), np.uint8)
    images[:, :, 78:82] = 255  # A line straight ahead.
    for settings in (Augment(shift_m=0.4, decoy_share=0.5), Augment(turn_rad=0.1)):
        moved = images.copy()
        labels = Augmenter(settings, PLAIN.input.window)(
            moved, np.zeros(200), np.random.default_rng(0)
        )
        assert np.corrcoef(moved[:, 20, :, 0].argmax(axis=1), labels)[0, 1] > 0.98


@pytest.mark.parametrize(
    "option", ["brightness", "colour", "shadow_share", "blur_share", "pitch_px"]
)
def test_light_changes_the_picture_and_not_the_label(lap, option):
    images = np.stack([PLAIN.input.window.cut(frame) for _, frame in lap.sample_frames(40)])
    changed, augment = images.copy(), Augmenter(Augment(**{option: 0.9}), PLAIN.input.window)
    assert augment(changed, np.full(40, 0.3), np.random.default_rng(0)).tolist() == [0.3] * 40
    assert (changed != images).any(axis=(1, 2, 3)).sum() > 5


def test_a_car_that_never_moves_is_named():
    standing = open_recording(write_recording(Path("run"), np.arange(10) / 10, speed_mph=0))
    with pytest.raises(UserError, match="10 stand still"):
        Dataset([DataSource(standing)], PLAIN)
