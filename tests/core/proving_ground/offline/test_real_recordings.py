"""Our car and our courses against what people drove in the simulator."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH, curvature_per_m
from clonedrive_core.proving_ground.localisation.placement import course_of, place
from tests.support.processes import run, run_json


def test_over_a_whole_lap_our_car_turns_once_round(real):
    recording = real("lake-joystick")
    for stretch in recording.stretches:  # One each way.
        rows = slice(stretch.start, stretch.stop - 1)
        steps_s = np.diff(recording.time_s[stretch.start : stretch.stop])
        steps_m = recording.speed_mph[rows] * METRES_PER_SECOND_PER_MPH * steps_s
        turns_rad = steps_m * [curvature_per_m(steering) for steering in recording.steering[rows]]
        in_one_lap = np.cumsum(steps_m) <= course_of("lake").length_m
        assert abs(turns_rad[in_one_lap].sum()) == pytest.approx(2 * np.pi, rel=0.07)


@pytest.mark.parametrize(
    ("name", "track"),
    [
        ("lake-joystick", "lake"),
        ("jungle", "jungle"),
        ("jungle-middle", "jungle"),
        ("mountain", None),
    ],
)
def test_a_recording_is_placed_on_its_own_track_or_on_none(real, name, track):
    assert place(real(name)).track == track


@pytest.mark.long
def test_inspect_counts_the_laps_each_way_and_draws_them(shared):
    facts = run_json("inspect", shared / "recordings/lake-joystick")
    assert facts["track"] == "lake"
    assert (facts["laps_forward"], facts["laps_backward"]) == pytest.approx((1.2, 1.2), abs=0.1)
    assert (
        "Wrote seen.html"
        in run("inspect", shared / "recordings/jungle", "--report=seen.html").stdout
    )
    assert "backwards" in Path("seen.html").read_text(encoding="utf-8")


def test_another_road_and_a_short_drive_get_no_track(shared, lap_folder):
    assert run_json("inspect", lap_folder)["track"] is None
    rows = (shared / "recordings/lake-joystick/driving_log.csv").read_text().splitlines()
    Path("driving_log.csv").write_text("\n".join(rows[:100]))
    assert run_json("inspect", "driving_log.csv")["track"] is None


@pytest.mark.parametrize("name", ["lake-throttle", "jungle"])
def test_the_mirror_image_of_a_track_is_another_track(real, name):
    recording = real(name)
    assert place(recording).track == name.partition("-")[0]
    mirrored = [row._replace(steering=-row.steering) for row in recording.rows]
    assert place(replace(recording, rows=mirrored)).track is None
