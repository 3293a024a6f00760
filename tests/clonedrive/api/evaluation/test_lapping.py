"""Does it lap? From the command, and from Python."""

from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest

import clonedrive
from tests.support.models import write_model
from tests.support.processes import refusal, run, run_json


@pytest.mark.long
def test_with_no_track_the_bundled_model_laps_both():
    facts = run_json("evaluate", "bundled", "--speed=30", "--reverse", "--shadows")
    assert (facts["departures"], facts["laps"]) == (0, True)
    assert [track["track"] for track in facts["tracks"]] == ["lake", "jungle"]
    assert facts["verdict"].startswith("Laps the lake backwards with shadows at 30 mph, with ")
    assert Path(facts["report"]).read_text().count("Closest to the edge at") == 2


@pytest.mark.long
def test_departures_are_told_first_and_then_pictured_and_filmed():
    write_model(Path("a&b.onnx"))
    flags = "--track=winding", "--speed=30", "--no-diagnosis", "--video=lap.mp4", "--frames=seen"
    first, *listed = run("evaluate", "a&b.onnx", *flags).stdout.splitlines()
    facts = run_json("evaluate", "a&b.onnx", *flags[:3])
    assert first.startswith("Leaves the road at a ")
    assert f"{facts['departed_at'][0]['metres']:.0f} m in" in listed[0]
    assert facts["departures"] == len(facts["departed_at"]) == len(list(Path("seen").iterdir())) > 5
    page = Path("a&b.laps.html").read_text()
    assert "a&amp;b.onnx on the winding track" in page
    assert "3 s before: steered +0.00" in page
    with av.open("lap.mp4") as film:
        assert film.duration / 1e6 == pytest.approx(facts["seconds"], rel=0.02)
    assert "--force" in refusal("evaluate", "bundled", *flags)


@pytest.mark.long
def test_from_python_a_near_miss_is_told_from_a_safe_lap_and_shows_its_map():
    lap = clonedrive.lap("bundled", "jungle", speed_mph=30)
    assert (lap.laps, lap.is_near_miss, lap.departures) == (True, False, [])
    assert lap.offset_mean_m < 0.5
    assert lap._repr_png_().startswith(b"\x89PNG")
    close = lap.steps[99]._replace(place=lap.steps[99].place._replace(room_m=0.2))
    assert "only just" in replace(lap, steps=[*lap.steps, close]).verdict


def test_what_cannot_be_driven_is_one_line():
    Path("notes.onnx").write_text("no model")
    assert "no steering model" in refusal("evaluate", "notes.onnx", "--track=lake")
    assert "not a finite number" in refusal("evaluate", write_model(Path("nan.onnx"), np.nan))
    assert "leave out --track" in refusal("evaluate", "bundled", "data", "--track=lake")
    with pytest.raises(clonedrive.UserError, match="no track 'moon'"):
        clonedrive.lap("bundled", "moon")
