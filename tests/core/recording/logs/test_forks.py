"""Logs of other builds of the simulator, and of other cars."""

from pathlib import Path

import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.selection import select
from tests.support.models import grey_jpeg


def write_log(name, header, rows):
    """The first cell of each row is its image."""
    for row in rows:
        Path(row[0]).write_bytes(grey_jpeg())
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def test_udacity_gym_has_its_own_units_labels_and_clock():
    times_ms = [1_700_000_000_000 + 100 * row + 60_000 * (row >= 6) for row in range(12)]
    rows = [(f"image_{ms:020}.jpg", ms, 0.0, 48.28, 0, 0.25, 0.2) for ms in times_ms]
    header = (
        "image_filename,time,steering_angle,speed,cte,predicted_steering_angle,predicted_throttle"
    )
    write_log("log.csv", header, rows)
    recording = open_recording(Path())
    assert recording.speed_mph == pytest.approx(30, abs=0.01)
    assert set(recording.steering) == {0.25}
    assert [len(stretch) for stretch in recording.stretches] == [6, 6]
    assert any("udacity-gym" in warning for warning in recording.warnings)


@pytest.mark.parametrize(("no", "yes"), [(0, 1), ("False", "True")])
def test_rows_that_the_log_marks_as_crashed_are_left_out(no, yes):
    rows = [(f"{row}.jpg", 0.1, 1, 20, 0, yes if 60 <= row < 80 else no) for row in range(120)]
    write_log("driving_log.csv", "center,steering_angle,throttle,speed,brake,crashed", rows)
    (chosen,) = select([open_recording(Path())])
    assert set(range(60, 80)) <= chosen.left_out <= set(range(25, 95))


@pytest.mark.parametrize("image", ["0_cam_image_array_.jpg", "1_cam-image_array_.jpg"])
def test_a_donkeycar_tub_is_named(image):
    Path(image).write_bytes(grey_jpeg(shape=(120, 160, 3)))
    with pytest.raises(UserError, match="Donkeycar tub"):
        open_recording(Path())


def test_two_logs_that_overlap_are_both_read_and_a_longer_version_is_not():
    rows = [(f"{row}.jpg", row / 1000, 20) for row in range(300)]
    write_log("lap1.csv", "center,steering,speed", rows[:160])
    write_log("lap2.csv", "center,steering,speed", rows[140:])
    assert len(open_recording(Path())) == 300
    write_log("driving_log.csv", "center,steering,speed", rows[:100])
    Path("lap2.csv").unlink()
    assert "60 other row(s) are not read" in " ".join(open_recording(Path()).warnings)
