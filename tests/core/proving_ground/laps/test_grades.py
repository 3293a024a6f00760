"""The three grades, and the cause that is named for a fault which we planted."""

import shlex
import shutil

import pytest

import clonedrive
from clonedrive_core.proving_ground.laps import grading
from clonedrive_core.proving_ground.laps.grading import Retest, grade_of
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from tests.support.processes import run, run_json

PLACE = object()
BRUSHED = Retest(PLACE, tries=3, times_lost=0)
SOMETIMES = Retest(PLACE, tries=3, times_lost=1)
LOST = Retest(PLACE, tries=3, times_lost=3)


@pytest.mark.parametrize(
    ("departures", "is_complete", "retests", "grade"),
    [
        (0, True, [], "laps"),
        (1, True, [BRUSHED], "laps"),
        (2, True, [BRUSHED, BRUSHED], "borderline"),
        (1, True, [SOMETIMES], "borderline"),
        (0, True, [LOST], "borderline"),
        (2, True, [LOST, LOST], "borderline"),
        (3, True, [LOST, LOST, LOST], "fails"),
        (20, True, [], "fails"),
        (0, False, [], "fails"),
    ],
)
def test_a_brush_of_the_edge_is_told_from_a_lost_car(departures, is_complete, retests, grade):
    assert grade_of([PLACE] * departures, is_complete, retests) == grade


@pytest.fixture(scope="module")
def steer():
    return clonedrive.load_model("bundled").steer


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("timid", lambda steering: steering / 12),
        ("bias", lambda steering: steering + 0.6),
    ],
)
def test_a_planted_fault_is_named(steer, kind, fault):
    lap = clonedrive.lap(lambda frame: fault(steer(frame)), "jungle", speed_mph=25)
    assert (lap.grade, lap.causes[0].kind) == ("fails", kind)


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "flags", "track", "kind"),
    [
        ("claims/johnrobinsn_lake.onnx", {"output_scale": "y+0.3"}, "lake", "bias"),
        ("claims/qryseymour.onnx", {}, "jungle", "other_track"),
    ],
)
def test_of_several_cures_that_help_the_true_one_is_named(shared, file, flags, track, kind):
    clonedrive.import_model(shared / file, "m.onnx", **flags)
    assert clonedrive.lap("m.onnx", track).causes[0].kind == kind


@pytest.mark.parametrize(
    ("has_departed", "outcomes", "retest"),
    [
        (False, [False, False], (2, 0)),
        (False, [True, False, False], (3, 1)),
        (True, [False, True], (2, 1)),
        (True, [False, False, False], (3, 0)),
        (True, [True, True, True], (3, 3)),
    ],
)
def test_a_place_is_driven_again_only_while_that_can_matter(
    monkeypatch, has_departed, outcomes, retest
):
    coming = iter(outcomes)
    monkeypatch.setattr(grading, "_is_lost", lambda *_: next(coming))
    assert grading._retest("m", None, Scenario("lake"), PLACE, has_departed)[1:] == retest


@pytest.mark.long
def test_weaving_is_named_with_a_speed_that_cures_it():
    flags = "--track=lake", "--speed=30", "--delay=0.6", "--no-lag-compensation"
    cause = run_json("evaluate", "bundled", *flags)["causes"][0]
    assert cause["kind"] == "weaving"
    assert "--speed" in cause["command"]


@pytest.mark.long
def test_the_command_that_is_given_for_wrong_colours_cures_them(shared):
    flags = "--crop=60:25", "--blur=3", "--scale=unit", "--color=rgb"
    lap = "--track=lake", "--speed=25"
    shutil.copy(shared / "keras/nvidia_yuv.h5", "model.h5")
    wrong = run_json("evaluate", "model.h5", *flags, *lap)
    assert (wrong["grade"], wrong["causes"][0]["kind"]) == ("fails", "preprocessing")
    _, *command = shlex.split(wrong["causes"][0]["command"])
    run(*command[: command.index("--out")], "--out=right.onnx")
    assert run_json("evaluate", "right.onnx", *lap, "--no-diagnosis")["grade"] != "fails"


@pytest.mark.parametrize(
    ("departures", "retests", "grade"),
    [
        (1, [BRUSHED], "laps"),
        (1, [SOMETIMES], "borderline"),
        (1, [LOST], "fails"),
        (2, [BRUSHED, BRUSHED], "fails"),
    ],
)
def test_the_lake_forgives_less(departures, retests, grade):
    assert grade_of([PLACE] * departures, True, retests, "lake") == grade
