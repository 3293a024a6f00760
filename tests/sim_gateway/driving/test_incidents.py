"""The flight recorder, from a real stack's departures to their replay."""

import itertools
import json
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import av
import pytest
from playwright.sync_api import expect

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.browser import open_page
from tests.support.cars import LakeCar, ask, lake_jpeg
from tests.support.models import model_bytes
from tests.support.processes import refusal, run, run_json, run_pasted
from tests.support.services import Service, Stack, wait_for

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    """A model that hardly steers drives half a lap alone, and half with the safety driver."""
    folder = tmp_path_factory.mktemp("crashed")
    clonedrive.import_model("bundled", folder / "timid.onnx", output_scale="y*0.1")
    for flags in ([], ["--safety-driver"]):
        with ExitStack() as held:
            own = tmp_path_factory.mktemp("stack")
            gateway = ["--incidents", folder / "incidents", *flags]
            stack = Stack(held, own, serve=[folder / "timid.onnx"], gateway=gateway)
            with SimulatorClient(stack.port) as client:
                LakeCar(client, run_off_m=1).drive(900)
            wait_for(lambda: "car 1 left" in stack.gateway.log)  # noqa: B023
            wait_for(lambda: "kept" in stack.gateway.log and not any(folder.glob("*/.partial*")))  # noqa: B023
    return folder


def test_each_is_an_ordinary_recording_with_its_facts_and_its_cause(crashed):
    found = run_json("incidents", crashed / "incidents")["incidents"]
    assert {incident["kind"] for incident in found} == {"departure", "intervention"}
    assert sum(incident["cause"] == "too_little" for incident in found) >= 0.8 * len(found)
    first = found[0]
    assert (first["format_version"], first["model"]) == (1, "timid")
    assert first["explanation"] in run("incidents", crashed / "incidents").stdout
    recording = clonedrive.read_recording(first["folder"])
    assert len(recording.facts) == len(recording) == first["frames"]
    assert recording.time_s[-1] - recording.time_s[first["events"][-1]["row"]] == pytest.approx(
        2, abs=0.2
    )
    assert recording.facts[0].sha256 == first["sha256"]

    assert first["explanation"] in run("inspect", first["folder"], "--report=r.html").stdout
    assert first["explanation"] in Path("r.html").read_text(encoding="utf-8")
    run("video", first["folder"], "--out=film.mp4")
    with av.open("film.mp4") as film:
        assert film.streams.video[0].frames == first["frames"]


def test_the_model_that_had_them_fails_the_gate_and_a_good_one_passes(crashed):
    incidents = crashed / "incidents"
    own = run_json("evaluate", crashed / "timid.onnx", incidents, "--must-lap", status=1)
    good = run_json("evaluate", "bundled", incidents, "--must-lap")
    assert own["incidents"]["passed"] == good["incidents"]["failed"] == 0
    assert own["incidents"]["failed"] == good["incidents"]["passed"] >= 3
    Path("incidents").mkdir()
    assert run_json("evaluate", "bundled", "incidents", "--must-lap")["incidents"]["each"] == []


def test_a_swerve_far_from_the_edge_fails_none(crashed):
    bundled = clonedrive.load_model("bundled")
    swerves = itertools.cycle([2, 2, -2, -2, 0, 0])
    result = clonedrive.replay_incidents(
        lambda frame: bundled.steer(frame) + next(swerves), crashed / "incidents"
    )
    clear = [each["outcome"] for each in result["each"] if (each["room_m"] or 0) > 1.5]
    assert set(clear) == {"passed"}


def test_a_damaged_or_newer_one_is_named_and_passes_no_gate(crashed):
    first, second, *_ = sorted(Path(shutil.copytree(crashed / "incidents", "incidents")).iterdir())
    (first / "incident.json").write_text('{"format_version": 2}')
    (second / "incident.json").write_text("{")
    told = run("incidents").stderr
    assert "newer format" in told
    assert "is damaged" in told
    assert "newer format" in refusal("evaluate", "bundled", "incidents")


def test_the_page_plays_one_back_after_its_gateway_has_gone(crashed, held):
    gateway = Service("gateway", "--incidents", shutil.copytree(crashed / "incidents", "kept"))
    held.enter_context(gateway)
    newest = clonedrive.list_incidents("kept")[-1]
    wait_for(lambda: "listening" in gateway.log)
    page = held.enter_context(open_page())
    page.goto(gateway.url)
    page.locator("#events button").first.click()
    expect(page.locator("#player-cause")).to_have_text(newest["explanation"])
    page.locator("#scrubber").fill(str(newest["events"][-1]["row"]))
    expect(page.locator("#player-frame")).to_contain_text("0.0 s: The safety driver steers")
    has_a_picture = "canvas => canvas.getContext('2d').getImageData(9, 9, 1, 1).data[3] > 0"
    wait_for(lambda: page.locator("#player-camera").evaluate(has_a_picture))
    page.get_by_label("Keep it").check()
    wait_for(lambda: clonedrive.list_incidents("kept")[-1]["kept"])
    assert "gets through 1 of 1" in run_pasted(page.locator("#player-command").inner_text()).stdout


def test_learn_takes_them_tests_on_others_and_begins_a_guarded_rollout(crashed, held):
    shutil.copytree(crashed / "incidents", "incidents")
    server = held.enter_context(Service("serve", crashed / "timid.onnx")).ready()
    learned = run_json("learn", "--guarded", "--epochs=2", "--server", server.address)
    held_out = sum(learned["incidents"]["old"].values())
    assert held_out + learned["incidents_learned_from"] == len(clonedrive.list_incidents())
    assert learned["incidents"]["old"]["passed"] == 0 < held_out
    assert any("incidents that will test it" in warning for warning in learned["warnings"])
    assert (learned["rollout"]["model"], learned["rollout"]["step"]) == ("learned-1", "shadow")


def test_the_oldest_go_first_but_not_one_that_is_kept_and_a_load_test_leaves_none(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.0), gateway=["--max-incidents-mb=3"])
    run("loadtest", "--gateway", stack.gateway.address, "--seconds=1")
    assert not stack.incidents.exists()
    (stack.incidents / "mine").mkdir(parents=True)
    jpeg = lake_jpeg()

    def get_stuck(number):
        with SimulatorClient(stack.port) as car:
            for frame in range(80):
                ask(car, jpeg, 0, time_s=frame / 10)
        wait_for(lambda: stack.gateway.log.count("kept ") == number)
        time.sleep(1)  # So that their names are in order.
        return clonedrive.list_incidents(stack.incidents)[-1]["name"]

    names = [get_stuck(1)]
    run("incidents", stack.incidents, "--keep", names[0])
    names += [get_stuck(number) for number in range(2, 8)]
    left = {path.name for path in stack.incidents.iterdir()}
    assert {"mine", names[0], names[-1]} <= left
    assert names[1] not in left
    assert names[0].endswith("-stuck")


def test_a_service_that_dies_is_named_as_the_cause(held, tmp_path):
    stack = Stack(held, tmp_path)
    car = LakeCar(held.enter_context(SimulatorClient(stack.port)))
    car.drive(60)
    stack.controller.kill()
    car.drive(20)
    (incident,) = wait_for(lambda: clonedrive.list_incidents(stack.incidents))  # The car is silent.
    assert incident["name"].endswith("-fail-safe")
    assert incident["explanation"].startswith("The speed controller was down")
    lines = Path(incident["folder"], "frames.jsonl").read_text().splitlines()
    assert json.loads(lines[-1])["faults"] == ["controller_down"]
