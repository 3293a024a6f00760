import shutil
import zipfile
from pathlib import Path

import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.summary import summarise
from tests.support.models import grey_jpeg
from tests.support.processes import refusal, run, run_json
from tests.support.recordings import write_recording


def test_folder_csv_parent_and_zip_read_alike():
    folder = write_recording(Path("parent/data"))
    with zipfile.ZipFile(shutil.make_archive("data", "zip", "parent"), "a") as archive:
        archive.writestr("__MACOSX/data/driving_log.csv", b"\0\5\x16\7")
    for path in (folder, folder / "driving_log.csv", Path("parent"), Path("data.zip")):
        recording = open_recording(path)
        assert recording.steering.tolist() == [0, 0.1, 0.2, 0.3]
        assert (recording.throttle[0], recording.brake[0]) == (0, 0.5)
        assert recording.frame(3).mean() == 128


def test_gaps_jumps_back_and_separate_logs_break_stretches():
    write_recording(Path("all/a"), (0, 0.1, 60, 60.1))
    write_recording(Path("all/b"), (60.2, 60.3))
    assert open_recording(Path("all")).stretches == [range(2), range(2, 4), range(4, 6)]


def test_frames_of_one_millisecond_and_a_later_run_overwrite_nothing():
    write_recording(write_recording(Path("run"), (0, 0)), (0, 0))
    assert len(list(Path("run/IMG").iterdir())) == len(open_recording(Path("run"))) == 4


def test_a_row_broken_off_does_not_spoil_the_next_run():
    log = write_recording(Path("run")) / "driving_log.csv"
    log.write_bytes(log.read_bytes()[:-20])
    recording = open_recording(write_recording(Path("run"), (9, 9.1)))
    assert (recording.steering.tolist(), recording.skipped_rows) == ([0, 0.1, 0.2, 0, 0.1], 1)


def test_a_path_never_leads_out_of_the_recording(tmp_path):
    Path("secret.jpg").write_bytes(grey_jpeg())
    Path("run/IMG").mkdir(parents=True)
    Path("run/driving_log.csv").write_text(f"../secret.jpg,{tmp_path}/secret.jpg,,0,0,0,9\n")
    assert open_recording(Path("run")).images == [(None, None, None)]


def test_missing_damaged_and_unlisted_images_are_counted():
    first, second, *_ = sorted((write_recording(Path("run")) / "IMG").iterdir())
    first.rename(first.with_name("other.jpg"))
    second.write_bytes(second.read_bytes()[:700])
    summary = summarise(open_recording(Path("run")))
    assert (summary.missing_images, summary.damaged_images, summary.unlisted_images) == (1, 1, 1)


def test_a_huge_log_is_refused_unread():
    with Path("huge.csv").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(UserError, match="larger than the limit of 128 MB"):
        open_recording(Path("huge.csv"))


def test_inspect_reports_a_log_without_its_images():
    shutil.rmtree(write_recording(Path("run")) / "IMG")
    facts = run_json("inspect", "run", "--report", "run.html")
    assert (facts["rows"], facts["missing_images"], facts["speed_mean"]) == (4, 4, 10)
    assert facts["steering_mean"] == pytest.approx(0.15)
    assert "Steering histograms" in Path("run.html").read_text()


def test_inspect_says_what_to_record_more_of_and_keeps_names_as_text(lap_folder):
    shutil.copytree(lap_folder, "a&b [bold]")
    assert (
        "Record at least three minutes" in run("inspect", "a&b [bold]", "--report", "r.html").stdout
    )
    page = Path("r.html").read_text()
    assert "a&amp;b [bold]" in page
    assert "Augmented frames" in page


def test_no_usable_row_is_one_line():
    Path("log.csv").write_text("center_1.jpg,,,fast,1,0,3\n")
    assert "no usable row" in refusal("inspect", "log.csv")
    assert "no such file" in refusal("inspect", "absent")
