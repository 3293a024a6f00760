"""The black box's limits, and what the recorder does about its disk and its runs."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import clonedrive
from clonedrive_core.recording.bad_driving import find_bad_driving
from clonedrive_core.recording.incidents.cause import cause_of
from clonedrive_core.recording.incidents.folder import Event
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.driving.authority import Command
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.recorders.black_box import BlackBox
from clonedrive_gateway.driving.recorders.recorder import Recorder
from tests.support.models import grey_jpeg
from tests.support.services import wait_for

DEPARTURE = Event("departure", "model", "m", 0, 0)


def moment(now_s, authority="model", steering=0.0, speed_mph=10.0, **more):
    return Moment(
        now_s=now_s,
        timestamp_s=1.7e9 + now_s,
        metres=0,
        speed_mph=speed_mph,
        command=Command(authority, steering, 0.2),
        model="m",
        sha256="0",
        model_steering=steering,
        **{"jpeg": grey_jpeg()} | more,
    )


def clips_of(events_s, room_bytes=10**8, seconds=90):
    clips = []
    box = BlackBox(1, clips.append)
    for tenth in range(10 * seconds):
        box.add(moment(tenth / 10, events=[DEPARTURE] * (tenth / 10 in events_s)), room_bytes)
    return clips


def test_events_that_overlap_make_one_incident_of_limited_length():
    def spans_s(events_s):
        return [(clip.moments[0].now_s, clip.moments[-1].now_s) for clip in clips_of(events_s)]

    assert spans_s([20, 21.5, 50]) == [(10, 23.5), (40, 52)]
    assert max(end - start for start, end in spans_s(range(20, 80))) <= 30.1


def test_a_car_keeps_to_its_share_of_the_memory():
    clips = clips_of(range(20, 80), room_bytes=20_000)
    assert 20_000 < max(clip.size_bytes for clip in clips) < 65_000


@pytest.mark.parametrize(
    ("cause", "share", "how"),
    [
        ("too_little", 0.2, {}),
        ("wrong_way", -0.5, {}),
        ("lag", 0.9, {"lag_s": 0.5}),
        ("too_little", 0.1, {"lag_s": 0.5}),
        ("person", 0.2, {"authority": "person"}),
        ("not_clear", 1.0, {}),
    ],
)
def test_a_drift_to_the_edge_gets_its_cause(cause, share, how):
    positions = [RoadPosition(row / 20, 0.05, 4.8, 0) for row in range(80)]
    frames = [
        moment(row / 10, steering=share * at.steering_to_centre(), position=at, **how).facts()
        for row, at in enumerate(positions)
    ]
    assert cause_of(frames, Event("departure", "model", "m", 0, 0, row=79)).kind == cause


def test_a_second_fast_car_keeps_its_own_pace():
    recorder = Recorder(Path("run"))
    for _ in range(2):
        for tenth in range(100):
            recorder.add(1, moment(tenth / 10, speed_mph=20 - abs(tenth - 50) / 5))
    recorder.close()
    recording = clonedrive.read_recording("run")
    assert list(map(len, recording.stretches)) == [100, 100]
    assert recording.step_s.sum() == pytest.approx(19.8, abs=0.01)
    assert not find_bad_driving(recording)


def test_it_stops_while_the_disk_still_has_room_and_deletes_nothing(monkeypatch):
    recorder = Recorder(Path("run"))
    recorder.add(1, moment(0))
    wait_for(lambda: recorder.runs.offered()[0].frames)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e11, free=9 * 10**8))
    recorder.add(1, moment(0.1))
    wait_for(lambda: recorder.folder is None)
    assert "MB left" in recorder.fault
    assert len(clonedrive.read_recording("run")) == 1


def test_a_useful_run_stays_on_offer_until_its_folder_is_deleted():
    recorder = Recorder(None)
    for authority in ("person", "model", "model", "model"):
        recorder.start()
        for tenth in range(30):
            recorder.add(1, moment(tenth / 10, authority))
        recorder.close()
    for runs in (recorder.runs, Recorder(None).runs):
        assert [run.can_teach for run in runs.offered()] == [True, False, False]
    shutil.rmtree(recorder.runs.offered()[0].folder)
    assert not any(run.can_teach for run in recorder.runs.offered())


def test_a_run_of_format_1_keeps_its_marks_and_can_be_recorded_on():
    recorder = Recorder(Path("run"))
    for tenth in range(3):
        recorder.add(1, moment(tenth / 10))
    recorder.close()
    first, second, third = sorted(image.name for image in Path("run/IMG").iterdir())
    Path("run/frames.jsonl").unlink()
    Path("run/run.json").write_text('{"format_version": 1}')
    Path("run/steered-by-person.txt").write_text(f"{first}\n")
    Path("run/steered-by-safety-driver.txt").write_text(f"{second}\n")
    Path("run/road-positions.txt").write_text(f"{third} 1.0 0.1 4.8 0.0\n{first} 1.")
    recorder = Recorder(Path("run"))
    recorder.add(1, moment(9, "person"))
    recorder.close()
    run = clonedrive.read_recording("run")
    assert (run.by_person, run.by_safety_driver, run.by_model) == ({0, 3}, {1}, {2})
    assert run.positions == {2: (1.0, 0.1, 4.8, 0.0)}
