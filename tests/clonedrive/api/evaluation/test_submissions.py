"""A class as it is downloaded: every student gets exactly one row."""

import csv
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import clonedrive
from clonedrive.api.evaluation import archives
from clonedrive.api.evaluation.submissions import submissions_in
from clonedrive_core.proving_ground.laps.lap import drive_lap
from clonedrive_core.proving_ground.report.page import Table
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from tests.support.keras_pairs import write_dense_pair
from tests.support.models import write_model
from tests.support.processes import refusal, run, run_json, run_pasted
from tests.support.scripts import write_project

PREPARATION = "return cv2.resize(np.asarray(image)[60:-25], (32, 16)) / 255"


@pytest.fixture
def downloaded():
    wrapper = Path("download/Assignment 3")
    write_project(wrapper / "ann/project", PREPARATION, mph=30)
    write_model(wrapper / "ann/project/old.onnx")
    for student, kind in (("bob", "zip"), ("cyd", "gztar")):
        write_project(Path(student, "work"), PREPARATION, mph=25)
        shutil.make_archive(str(wrapper / student), kind, student)
    (wrapper / "dee").mkdir()
    (wrapper / "dee/essay.txt").write_text("no model")
    (wrapper / "eve.zip").write_text("no archive")
    return Path("download")


def by_student(folder, scratch):
    return {submission.name[:3]: submission for submission in submissions_in(folder, scratch)}


def test_each_student_is_found_through_wrappers_and_archives(downloaded, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    whole = Path(shutil.make_archive("whole", "zip", downloaded))
    for given in (downloaded, whole):
        found = by_student(given, scratch)
        assert {name: bool(submission.fault) for name, submission in found.items()} == {
            "ann": False,
            "bob": False,
            "cyd": False,
            "dee": True,
            "eve": True,
        }
        assert found["ann"].path.name == "model.h5"
        assert "not graded: project/old.onnx" in found["ann"].warnings[0]
        assert not found["ann"].is_a_guess


@pytest.mark.long
def test_the_csv_and_the_report_carry_each_rows_speed_source_and_warnings(downloaded):
    flags = "--track=winding", "--no-diagnosis", "--csv=grades.csv", "--report=class.html"
    run("evaluate", downloaded, *flags, "--must-lap", status=1, apart=True)
    with Path("grades.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["model"][:3]: row for row in csv.DictReader(file)}
    assert [row["mph"] for row in rows.values()] == ["30", "25", "25", "", ""]
    assert rows["bob"]["preprocessing"] == "drive.py"
    assert "old.onnx" in rows["ann"]["warnings"]
    report = Path("class.html").read_text(encoding="utf-8")
    for number in range(1, 6):
        assert f'href="#model-{number}"' in report
        assert f'id="model-{number}"' in report


def test_a_json_is_paired_with_its_own_weights_only():
    Path("class").mkdir()
    for student in ("ann", "bob"):
        write_dense_pair(Path("class", student), np.zeros(16 * 32 * 3))
    Path("class/bob.h5").unlink()
    assert "weights" in refusal("import", "class/bob.json", "--out", "m.onnx")


def test_an_archive_unpacks_nowhere_else_and_within_its_limit(monkeypatch):
    with zipfile.ZipFile("a.zip", "w") as zipped:
        for name in ("../out.py", "/root.py", "C:/drive.py", "in/..\\..\\out.py", "in/kept.py"):
            zipped.writestr(name, "x" * 100)
    archives.unpack(Path("a.zip"), Path("deep/scratch"))
    assert [path.as_posix() for path in Path().rglob("*.py")] == ["deep/scratch/in/kept.py"]
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 99)
    with pytest.raises(archives.UserError, match="over the limit"):
        archives.unpack(Path("a.zip"), Path("again"))


def test_when_no_named_model_can_be_read_it_exits_with_2():
    for name in ("junk.onnx", "more.onnx"):
        Path(name).write_text("no model")
    assert "typo.onnx" in refusal("evaluate", "typo.onnx", "junk.onnx")
    assert "junk.onnx" in refusal("evaluate", "more.onnx", "junk.onnx", apart=True)
    assert not list(Path().glob("*.html"))


def test_a_file_that_cannot_be_read_gives_way_to_the_students_other_model():
    write_project(Path("class/ann/working"), PREPARATION)
    script = Path("class/ann/working/drive.py")
    script.write_text(script.read_text().replace('"model.h5"', "sys.argv[1]"))
    Path("class/ann/attempts").mkdir()
    Path("class/ann/attempts/model.onnx").write_bytes(b"abandoned")
    Path("class/bob").mkdir()
    ann = clonedrive.grade("class", "winding", diagnose=False)
    assert (ann["model"], ann["error"]) == ("ann/working/model.h5", None)
    assert "attempts/model.onnx cannot be graded" in ann["warnings"][1]


def test_a_grade_is_at_the_speed_of_a_fixed_throttle_and_with_the_scripts_smoothing():
    write_project(Path("class/ann"), PREPARATION)
    script = Path("class/ann/drive.py")
    smoothing = 'steering = 0.25 * steering + 0.75 * float(data["steering_angle"]) / 25'
    text = script.read_text().replace("    throttle =", f"    {smoothing}\n    throttle = 0.2 #")
    script.write_text(text)
    ann = clonedrive.grade("class", "winding", diagnose=False)
    assert (ann["speed_mph"], ann["speed_from"]) == (22, "drive.py, whose throttle is 0.2")
    assert ann["smoothing"][:2] == pytest.approx((0.25, 0.1875), abs=1e-3)
    assert not ann["rests_on_a_guess"]
    answers = iter([0.0, *[0.04] * 10_000])
    lap = drive_lap("m", lambda _: next(answers), Scenario("winding", smoothing=(0.25, 0.75)))
    assert [step.steering for step in lap.steps[:3]] == pytest.approx([0, 0.01, 0.04])


@pytest.mark.long
def test_every_command_that_is_printed_for_a_class_in_archives_runs():
    for student, formula in (("Ann O'Hara", "y*0.25"), ("bob", "y*0.3")):
        Path(student).mkdir()
        clonedrive.import_model("bundled", f"{student}/model.onnx", output_scale=formula)
        shutil.make_archive(f"class/{student}", "zip", student)
        shutil.rmtree(student)
    graded = run_json("evaluate", shutil.make_archive("whole", "zip", "class"), "--track=winding")
    commands = [cause["command"] for model in graded["models"] for cause in model["causes"][:1]]
    assert len(commands) == 2
    for command in commands:
        assert "import" in command
        run_pasted(command)


def test_models_of_one_name_keep_their_own_reports():
    def report_of(student):
        Path(student).mkdir(exist_ok=True)
        write_model(Path(student, "model.onnx"), 1.0)
        return clonedrive.grade(f"{student}/model.onnx", "winding", delay_s=0.2)["report"]

    reports = [report_of(student) for student in ("ann", "bob", "ann")]
    assert reports == ["model.laps.html", "model.laps.2.html", "model.laps.html"]
    text = Path(reports[1]).read_text(encoding="utf-8")
    assert f"<h1>Does it lap? {Path('bob/model.onnx')}</h1>" in text
    assert "0.2 s after each frame" in text


def test_a_spreadsheet_gets_text_and_numbers_only():
    table = Table(("a", "b", "c"), [("ann\x1b[2J\n", "=1+1", "-0.5")])
    assert table.as_csv().splitlines()[1] == "ann?[2J,'=1+1,-0.5"
