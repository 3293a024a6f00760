"""Names that other programs would take for something else."""

import os
import sys
from pathlib import Path

import av
import pytest

from tests.support.models import write_model
from tests.support.processes import posix_only, run, run_json
from tests.support.recordings import write_recording
from tests.support.services import Up


@posix_only
@pytest.mark.parametrize("name", ["lap-12:30.mp4", "http:lap.mp4", "12:30/lap.mp4"])
def test_a_colon_in_a_films_name_is_no_address(name):
    run("video", write_recording(Path("run")), "--out", name)
    with Path(name).open("rb") as file, av.open(file) as film:
        assert film.streams.video[0].frames == 4


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_models_name_need_not_be_utf_8():
    model = write_model(Path(os.fsdecode(b"mod\xe8le.onnx")), 0.5)
    flags = "--track=winding", "--speed=30", "--no-diagnosis", "--frames=seen", "--csv=marks.csv"
    facts = run_json("evaluate", model, *flags, "--video", model.with_suffix(".mp4"))
    assert "le.onnx" in Path(facts["report"]).read_text(encoding="utf-8")
    run("video", write_recording(Path("run")), "--model", model, "--out=run.mp4")
    assert Path("run.mp4").exists()


def test_up_starts_with_a_users_own_controller_on_the_path(tmp_path):
    for name in ("controller", "recording", "sim_gateway", "inference_server"):
        Path(f"{name}.py").write_text("raise SystemExit('the wrong file ran')")
    with Up(env=os.environ | {"PYTHONPATH": str(tmp_path)}) as up:
        assert "wrong file" not in up.ready().log
