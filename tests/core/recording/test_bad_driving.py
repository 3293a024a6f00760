from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.bad_driving import find_bad_driving
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.selection import select
from clonedrive_core.recording.writer import RecordingWriter
from tests.support.models import grey_jpeg
from tests.support.processes import refusal, run, run_json
from tests.support.recordings import START

CRUISING, PULLING_AWAY = [(20, 0.5)] * 80, [(speed, 1) for speed in range(20)]
BRAKING = [(speed, -1) for speed in np.arange(20, 0, -1.2)]
# Speed and throttle, ten times a second.
TROUBLES = {
    ("crash",): [(3, 1)] * 5,
    ("crash", "stuck"): [(0, 1)] * 30,
    ("reversing",): BRAKING + [(speed, -1) for speed in np.arange(0, 5, 0.3)] + [(2, 1), (1, 1)],
    (): BRAKING + [(0, 0)] * 30,
}


def drive(trouble):
    writer = RecordingWriter(Path("run"))
    for row, (speed_mph, throttle) in enumerate(CRUISING + trouble + PULLING_AWAY + CRUISING):
        writer.append(START + timedelta(seconds=row / 10), [grey_jpeg()], 0, throttle, speed_mph)
    return open_recording(Path("run"))


@pytest.mark.parametrize("causes", TROUBLES)
def test_trouble_is_found_with_what_led_to_it_and_an_orderly_stop_is_none(causes):
    spans = find_bad_driving(drive(TROUBLES[causes]))
    assert [span.causes for span in spans] == [causes] * bool(causes)
    for span in spans:
        assert 45 <= span.first_row <= 70
        assert 0 < span.last_row - 80 - len(TROUBLES[causes]) < 25


@pytest.mark.parametrize("name", ["lake-joystick", "lake-keyboard", "jungle-middle"])
def test_a_clean_drive_has_none(real, name):
    assert find_bad_driving(real(name)) == []


@pytest.mark.long
def test_the_commands_show_it_leave_it_out_and_change_nothing():
    drive(TROUBLES["crash",])
    assert "sees the road in just 0 of" in refusal("evaluate", "bundled", "run", "--keep-suspect")
    Path("run/run.json").unlink()  # Now it is a person's.
    before = Path("run/driving_log.csv").read_bytes()
    facts = run_json("inspect", "run", "--report=r.html")
    assert facts["suspect_rows"] > 30
    assert "Bad driving in run" in Path("r.html").read_text()
    assert "s: crash" in run("inspect", "run").stdout
    without, kept = (run_json("evaluate", "bundled", "run", *f) for f in ([], ["--keep-suspect"]))
    assert without["seconds"] < kept["seconds"] - 3
    assert "--keep-suspect" in " ".join(without["warnings"])
    trained = run_json("train", "run", "--out=m.onnx", "--epochs=1", "--leave-out=0-9")
    assert trained["left_out_rows"] == facts["suspect_rows"] + 10
    assert Path("run/driving_log.csv").read_bytes() == before


def test_a_user_leaves_out_spans_by_a_flag_or_a_file():
    recording = drive([])
    assert select([recording], True, ["run:3-5", "1s-1.15s"])[0].left_out == {3, 4, 5, 10, 11}
    names = [recording.rows[row].images[0] for row in (7, 8)]
    Path("run/leave-out.txt").write_text(f"2 # a note\r\n\r\n{' - '.join(names)}", "utf-16")
    assert open_recording(Path("run")).left_out == {2, 7, 8}
    for span in ("9000-9001", "soon"):
        with pytest.raises(UserError, match=span):
            select([recording], True, [span])
