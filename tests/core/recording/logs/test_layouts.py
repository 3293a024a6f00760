"""One drive, laid out in the ways that people have it."""

import random
import shutil
from datetime import timedelta
from pathlib import Path

import cv2
import numpy as np
import pytest

from clonedrive.api.training import data_sources
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import FRAME_SHAPE, encode_jpeg
from clonedrive_core.recording.logs.timestamps import frame_name
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.selection import select
from clonedrive_core.recording.summary import summarise
from tests.support.processes import posix_only, refusal, run, run_json
from tests.support.recordings import START, write_recording

NAMES = [frame_name("center", START + timedelta(seconds=row / 10)) for row in range(40)]
STEERING = [round(0.4 * np.sin(row), 4) for row in range(40)]
ROWS = [[f"IMG/{name}", "", "", s, 0.9, 0, 20] for name, s in zip(NAMES, STEERING, strict=True)]
HEADER = ["center", "left", "right", "steering", "throttle", "brake", "speed"]
FIRST, SECOND = slice(20), slice(20, None)


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def log(rows=ROWS, name="driving_log.csv"):
    path = Path("data", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(rows if isinstance(rows, str) else text(rows))


def images(folder="IMG", part=slice(None), suffix=".jpg", shape=FRAME_SHAPE):
    Path("data", folder).mkdir(parents=True, exist_ok=True)
    for row in range(len(NAMES))[part]:
        frame = np.full(shape, 6 * row, np.uint8)
        content = encode_jpeg(frame) if suffix == ".jpg" else cv2.imencode(suffix, frame)[1]
        Path("data", folder, NAMES[row]).with_suffix(suffix).write_bytes(content)


def pack(folder, form="zip"):
    shutil.make_archive(f"data/{folder}", form, "data", folder)
    shutil.rmtree(f"data/{folder}")


def with_log(rows):
    return lambda: (log(rows), images())


# Each with words that its warnings must hold.
LAYOUTS = {
    "shuffled": (with_log([HEADER, *random.Random(1).sample(ROWS, len(ROWS))]), "order"),
    "sorted": (with_log(sorted(ROWS, key=lambda row: row[3])), "order"),
    "rows twice": (with_log(ROWS * 2), "counted each once"),
    "copied": (
        lambda: [(log(name=f"{n}/driving_log.csv"), images(f"{n}/IMG")) for n in "ab"],
        "counted each once",
    ),
    "log inside": (lambda: (log(name="IMG/driving_log.csv"), images()), ""),
    "second run inside": (
        lambda: (
            (log(ROWS[FIRST]), images(part=FIRST)),
            (log(ROWS[SECOND], "IMG/driving_log.csv"), images("IMG/IMG", SECOND)),
        ),
        "",
    ),
    "doubled": (lambda: (log(), images("IMG/IMG")), ""),
    "renamed": (lambda: (log(), images("frames")), ""),
    "merged": (lambda: (log(), images("one/IMG", FIRST), images("two/IMG", SECOND)), ""),
    "zipped images": (lambda: (log(), images(), pack("IMG")), ""),
    "png": (lambda: (log(text(ROWS).replace(".jpg", ".png")), images(suffix=".png")), ""),
    "two logs": (lambda: (log(ROWS[FIRST], "1.csv"), log(ROWS[SECOND], "2.csv"), images()), ""),
    "a stale backup": (
        lambda: (log(), log([[*r[:3], 1, *r[4:]] for r in ROWS] * 2, "a - Copy.csv"), images()),
        "a - Copy.csv: it repeats frames",
    ),
    "a list of other samples": (
        lambda: (log(), log([[f"{n}.jpg", 0.5] for n in range(99)], "samples.csv"), images()),
        "samples.csv: it has no speed",
    ),
    "the log and one more": (
        lambda: (log(ROWS[FIRST]), log(ROWS[SECOND], "evening.csv"), images()),
        "",
    ),
    "own header": (
        with_log([["image", "throttle", "steering"], *([r[0], r[4], r[3]] for r in ROWS)]),
        "",
    ),
    "joined": (with_log(text(ROWS[FIRST]).rstrip() + text(ROWS[SECOND])), ""),
    "pandas, then appended": (
        with_log([["", *HEADER], *([n, *r] for n, r in enumerate(ROWS[FIRST])), *ROWS[SECOND]]),
        "",
    ),
    "one cell": (with_log([[f'"{text([row]).strip()}"'] for row in ROWS]), ""),
    "degrees": (with_log([[*r[:3], round(25 * r[3], 4), *r[4:]] for r in ROWS]), "degrees"),
}


@pytest.mark.parametrize("is_zipped", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_reads_as_the_clean_one(name, is_zipped):
    lay_out, words = LAYOUTS[name]
    lay_out()
    recording = open_recording(
        Path(shutil.make_archive("d", "zip", ".", "data") if is_zipped else "data")
    )
    assert recording.steering == pytest.approx(STEERING, abs=1e-4)
    assert [round(recording.frame(row).mean() / 6) for row in range(40)] == list(range(40))
    assert words in " ".join(recording.warnings)


def workbook():
    log(), images()
    Path("book/xl").mkdir(parents=True)
    for name in ("[Content_Types].xml", "xl/workbook.xml"):
        Path("book", name).touch()
    shutil.move(shutil.make_archive("book", "zip", "book"), "data/driving_log.csv")


def pointers():
    log(), images()
    for path in Path("data/IMG").iterdir():
        path.write_text("version https://git-lfs.github.com/spec/v1\n")


UNUSABLE = {
    "200x66": lambda: (log(), images(shape=(66, 200, 3))),
    "git lfs pull": pointers,
    "looked for them everywhere in": log,
    "npack": lambda: (log(name="in/driving_log.csv"), images("in/IMG"), pack("in", "gztar")),
    "Excel": workbook,
    "header": with_log([["image", "foo", "bar"], *([r[0], r[4], r[3]] for r in ROWS)]),
}


@pytest.mark.parametrize("words", UNUSABLE)
def test_what_cannot_be_used_is_named_by_every_command(words):
    UNUSABLE[words]()
    for command in (["evaluate", "bundled"], ["train", "--out=m.onnx"], ["video"]):
        assert words in refusal(*command, "data")
    try:
        assert words in summarise(open_recording(Path("data"))).warnings[0]
    except UserError as error:
        assert words in str(error)  # noqa: PT017 (either is right)


def test_two_columns_are_enough_to_train_and_replay_asks_for_a_speed():
    log([["center", "steering"], *([row[0], row[3]] for row in ROWS)]), images()
    assert "not in the log" in run("inspect", "data", "--report=r.html").stdout
    assert "--speed" in refusal("evaluate", "bundled", "data")
    assert run_json("evaluate", "bundled", "data", "--speed=10")["km"] == pytest.approx(0.017, 0.1)
    assert run_json("train", "data", "--out=m.onnx", "--epochs=1", "--no-lap")["rows"] == 40


def test_frames_that_two_recordings_share_are_used_once():
    log(), images()
    shutil.copytree("data", "backup")
    kept = select([open_recording(Path(name)) for name in ("data", "backup")])
    assert [recording.usable.sum() for recording in kept] == [40, 0]
    once, twice = (
        run_json("evaluate", "bundled", *more, "data")["km"] for more in ([], ["backup"])
    )
    assert once == twice


@pytest.mark.parametrize("backup", ["all.csv", "old/driving_log.csv", "driving_log (1).csv", "zip"])
def test_rows_that_were_deleted_stay_deleted(backup):
    images(), log(name="driving_log.csv" if backup == "zip" else backup)
    if backup == "zip":
        shutil.move(shutil.make_archive("download", "zip", "data"), "data")
    log(ROWS[:9])
    facts = run_json("inspect", "data")
    assert facts["rows"] == 9
    assert sorted(fate[:6] for fate in facts["tables"].values()) == ["passed", "read, "]


def test_a_forks_extra_columns_earn_no_warning():
    for extras in (["0.5:20.25:3.5", "1.5:60.5:2.5"], [1, 2]):
        log([[*row[:6], 75.5 if n else 0, *extras] for n, row in enumerate(ROWS)]), images()
        recording = open_recording(Path("data"))
        assert (len(recording), recording.warnings, recording.speed_mph[1]) == (40, [], 75.5)


@posix_only
def test_links_are_followed_but_never_round_in_a_circle():
    log(), images()
    Path("data/IMG").rename("elsewhere")
    for name, target in (("IMG", "elsewhere"), ("up", "."), ("self", "data"), ("lost", "absent")):
        Path("data", name).symlink_to(Path(target).absolute())
    recording = open_recording(Path("data"))
    assert all(centre for centre, _, _ in recording.images)
    assert len(recording.warnings) == 2


@pytest.mark.parametrize(
    ("columns", "mirrored", "left_is"),
    [((0, 1, 2), 3, "m_right"), ((0, 2, 1), 3, "m_right"), ((0, 1, 2), 1, None)],
)
def test_mirrored_copies_get_their_true_sides(lap, columns, mirrored, left_is):
    Path("data/IMG").mkdir(parents=True)
    rows = []
    for row in range(0, 120, 4):
        names = lap.rows[row].images
        for camera, name in enumerate(names):
            Path("data/IMG", name).write_bytes(lap.jpeg(row, camera))
            Path("data/IMG", f"m_{name}").write_bytes(encode_jpeg(lap.frame(row, camera)[:, ::-1]))
        copies = ["m_" * (camera < mirrored) + names[camera] for camera in columns]
        rows += [[*names, 0.1, 1, 0, 20], [*copies, -0.1, 1, 0, 20]]
    log(rows)
    recording = open_recording(Path("data"))
    lefts = {
        steering: left and left.name.partition("_2")[0]
        for steering, (_, left, _) in zip(recording.steering, recording.images, strict=True)
    }
    assert lefts == {0.1: "left", -0.1: left_is}


def test_a_models_steering_is_learned_only_from_a_run_that_is_named_itself():
    log(), images()
    write_recording(Path("data/run-1"), [100 + n / 10 for n in range(9)])
    (mixed,), warnings = data_sources([["data"]], False, ())
    assert mixed.recording.usable.sum() == 40
    assert "9 row(s) that a model steered" in warnings[0]
    (alone,), warnings = data_sources([["data/run-1"]], False, ())
    assert alone.recording.usable.sum() == 9
    assert "a model steered every frame" in warnings[0]


def test_a_recording_that_adds_nothing_is_named():
    log(), images()
    shutil.copytree("data", "backup")
    assert "backup (laps) adds nothing" in data_sources([["data", "backup"]], False, ())[1][-1]
    assert "data (rare) adds nothing" in data_sources([["data"], ["data"]], False, ())[1][-1]
