import hashlib
import json
import shutil
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

import clonedrive
from benchmarks.driving.coach import NAIVE_RECIPE, coach_a_lap, lap_of
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.writer import RecordingWriter
from clonedrive_trainer.workflows import dagger
from tests.support.browser import open_page
from tests.support.processes import refusal, run, run_json
from tests.support.recordings import START, write_recording
from tests.support.services import Up
from tests.trainer.keras_files.make import HERE


@pytest.mark.long
def test_a_round_of_takeovers_teaches_a_model_with_the_stack_still_running(held):
    run("record", "data", "--laps=1", "--speed=30")
    Path("naive.toml").write_text(NAIVE_RECIPE)
    run("train", "data", "--recipe=naive.toml", "--out=first.onnx", "--no-lap")
    up, page = held.enter_context(Up("first.onnx")).ready(), held.enter_context(open_page())

    def departures():
        return lap_of(up.port, Circuit("winding")).departures

    before = departures()
    page.goto(up.url)
    coach_a_lap(page, up.port, Circuit("winding"))
    facts = run_json("learn", "--server", up.server, "--epochs=2")
    taken_over = max(facts["comparison"], key=lambda recording: recording["frames_by_person"])
    earlier = facts["comparison"][-1]
    assert facts["outcome"] == "better"
    assert (earlier["name"], facts["shadow"]) == ("data", "learned-1")  # Found by its name.
    assert taken_over["new"]["mse"] < taken_over["old"]["mse"]
    page.get_by_role("button", name="Promote").click()
    active = page.locator("#models li", has_text="active, on")
    expect(active).to_contain_text("learned-1", timeout=30_000)
    assert departures() < before / 2


@pytest.mark.long
def test_sloppy_takeovers_are_called_worse_and_not_offered(held):
    up, page = held.enter_context(Up()).ready(), held.enter_context(open_page())
    page.goto(up.url)
    coach_a_lap(page, up.port, Circuit("winding"), sloppy_steering=0.6)
    shutil.copy(clonedrive.BUNDLED_MODEL, "m.onnx")
    in_place = "--model=m.onnx", "--out=m.onnx", "--force"
    lines = run("learn", "--server", up.server, "--epochs=1", *in_place).stdout.splitlines()
    assert lines[0].startswith("The new model is WORSE")
    assert Path("m.onnx").read_bytes() == clonedrive.BUNDLED_MODEL.read_bytes()
    assert Path("m.learned.onnx").exists()
    assert not clonedrive.Server(up.server).models()["shadow"]
    expect(page.get_by_role("button", name="Promote")).to_have_count(0)


@pytest.mark.long
def test_an_imported_model_practises_alone_and_ctrl_c_keeps_its_best(monkeypatch):
    clonedrive.import_model(HERE / "tf2onnx.onnx", "old.onnx")
    play_round = dagger._Practice.play_round

    def interrupted_in_round_two(practice, number, laps):
        if number == 2:
            signal.raise_signal(signal.SIGINT)
        return play_round(practice, number, laps)

    monkeypatch.setattr(dagger._Practice, "play_round", interrupted_in_round_two)
    monkeypatch.setattr(dagger, "_SAFE_ROOM_M", 9)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    facts = clonedrive.learn("old.onnx", out="new.onnx", track="gentle", speed_mph=30)
    signal.signal(signal.SIGINT, before)
    assert (facts["outcome"], facts["kept_round"], len(facts["rounds"])) == ("better", 1, 1)
    departures = len(clonedrive.lap("new.onnx", "gentle", speed_mph=30).departures)
    assert (
        departures == facts["laps"][0]["new"]["departures"] < facts["laps"][0]["old"]["departures"]
    )
    assert "name a recording" in facts["warnings"][0]
    metadata = load_model(Path("new.onnx")).metadata
    parent = json.loads(metadata["clonedrive.parent"])
    assert parent["name"] == "old.onnx"
    assert parent["sha256"] == hashlib.sha256(Path("old.onnx").read_bytes()).hexdigest()
    assert json.loads(metadata["clonedrive.scores"])["grade"] == facts["grade"]
    assert "The new model is better" in Path(facts["report"]).read_text(encoding="utf-8")


@pytest.mark.long
def test_the_models_own_steering_is_never_learned(lap):
    writer = RecordingWriter(Path("run"))
    for row in range(200):
        by_person = row // 50 % 2 == 1
        steering = lap.steering[row] if by_person else 1.0
        authority = "person" if by_person else "model"
        time_s = START.timestamp() + row / 10
        facts = FrameFacts(
            time_s=time_s, authority=authority, steering=float(steering), throttle=0.3, speed_mph=25
        )
        writer.append_driven(lap.jpeg(row), facts)
    learned = clonedrive.learn("bundled", "run", "learned.onnx", epochs=1)
    trained = clonedrive.train("run", "trained.onnx", epochs=1, lap=False)
    assert learned["left_out_rows"] == trained["left_out_rows"] == 100
    assert "no earlier data" in " ".join(learned["warnings"])
    steer = clonedrive.load_model("learned.onnx").steer
    assert max(abs(steer(lap.frame(row)) - lap.steering[row]) for row in range(20, 50)) < 0.4


def test_a_run_without_takeovers_teaches_nothing():
    write_recording(Path("runs/old"))
    assert "a person steered 0" in refusal("learn", "--model=bundled", "--no-push")
