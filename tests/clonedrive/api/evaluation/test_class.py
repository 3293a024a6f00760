"""A folder of submissions, as a teaching assistant has it."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import clonedrive
from tests.support.keras_pairs import write_dense_pair
from tests.support.models import write_model
from tests.support.processes import run, run_json
from tests.trainer.keras_files.make import HERE


def hand_in(name):
    path = Path("class", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@pytest.mark.long
def test_every_submission_is_a_row_and_none_stops_the_rest():
    shutil.copy(clonedrive.BUNDLED_MODEL, hand_in("good/model.onnx"))
    write_model(hand_in("=straight/model.onnx"))
    write_model(hand_in("nan/model.onnx"), np.nan)
    hand_in("junk/model.onnx").write_text("no model")
    shutil.copy(HERE / "keras2.h5", hand_in("keras/model.h5"))
    hand_in("keras/model.flags").write_text("--crop 60:25 --color yuv")
    write_dense_pair(hand_in("flagless/model"), np.zeros(16 * 32 * 3))
    hand_in("keras/drive.py").write_text("open('ran', 'w')")

    flags = "--track=winding", "--speed=30", "--csv=marks.csv", "--frames=seen", "--must-lap"
    run("evaluate", "class", *flags, status=1, apart=True)
    with Path("marks.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["model"].split("/")[0]: row for row in csv.DictReader(file)}
    assert {name: row["winding grade"] for name, row in rows.items()} == {
        "good": "laps",
        "'=straight": "fails",
        "nan": "broken",
        "junk": "broken",
        "keras": "fails",
        "flagless": "broken",
    }
    assert rows["'=straight"]["winding cause"] == "blind"
    assert "model.flags" in rows["flagless"]["reason"]
    assert "finite" in rows["nan"]["reason"]
    assert all(
        any(name in seen.name for seen in Path("seen").iterdir()) for name in ("straight", "keras")
    )
    assert not list(Path().rglob("ran"))


@pytest.mark.long
def test_the_top_speed_is_lower_with_a_long_lag():
    flags = "--track=winding", "--delay=0.5", "--no-lag-compensation", "--no-diagnosis"
    facts = run_json("evaluate", "bundled", *flags, "--top-speed")
    assert 3 <= facts["top_speed_mph"] < 25


def test_python_grades_a_class_as_the_command_does():
    Path("class").mkdir()
    write_model(Path("class/ana.onnx"), 0.9)
    Path("class/ben.onnx").write_bytes(b"junk")
    marks = clonedrive.grade("class", "winding", speed_mph=30, diagnose=False, csv="marks.csv")
    grades = [(model["model"], model["grade"]) for model in marks["models"]]
    assert grades == [("ana.onnx", "fails"), ("ben.onnx", None)]
    assert "ben.onnx,broken" in Path("marks.csv").read_text(encoding="utf-8")
