"""What `train` says that a recording contributed, and that it uses every value that is written."""

import hashlib
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from torch import nn

import clonedrive
from clonedrive import UserError
from clonedrive_core.model_file.ancestry import BUNDLED_SHA256
from tests.support.processes import refusal, run, run_json
from tests.trainer.keras_files.make import HERE

BRIEF = {"training.samples_per_epoch": 192}
BRIEFLY = "--set", "training.samples_per_epoch=192", "--no-lap"


def settings_of(recording, overrides=BRIEF, **how):
    result = clonedrive.train(
        recording, "m.onnx", lap=False, force=True, overrides=overrides, **how
    )
    return result["settings"]["training"]


@pytest.mark.long
def test_shuffled_labels_give_a_report_and_no_model_unless_the_user_insists(lap_folder):
    log = Path(shutil.copytree(lap_folder, "shuffled"), "driving_log.csv")
    rows = [line.split(",") for line in log.read_text().splitlines()]
    steering = np.random.default_rng(0).permutation([row[3] for row in rows])
    lines = (
        ",".join([*row[:3], label, *row[4:]]) for row, label in zip(rows, steering, strict=True)
    )
    log.write_text("\n".join(lines))

    told = run("train", "shuffled", "--out=m.onnx", *BRIEFLY[:2], status=2)
    assert "--trust-labels" in told.stderr
    assert "Grade" not in told.stdout + Path("m.report.html").read_text(encoding="utf-8")
    assert not Path("m.onnx").exists()

    said = run("train", "shuffled", "--out=m.onnx", "--trust-labels", *BRIEFLY).stdout
    assert said.startswith("Warning: the steering labels of shuffled do not fit")
    assert "--from-scratch" in said
    report = html.unescape(Path("m.report.html").read_text(encoding="utf-8"))
    assert 'class="verdict">Warning: the steering labels' in report
    for line in said.splitlines()[2:5]:
        assert line in report
    assert run_json("inspect", "m.onnx")["scores"]["labels_fit_frames"] is False


@pytest.mark.long
def test_the_terminal_the_json_and_the_report_agree_on_every_fact_and_warning(lap_folder):
    damaged = Path(shutil.copytree(lap_folder, "damaged"))
    for image in sorted(damaged.glob("IMG/left*"))[:300]:
        image.write_bytes(b"no image")
    training = "train", damaged, "--out=m.onnx", "--from-scratch", "--epochs=1", *BRIEFLY[:2]
    told = run(*training)
    report = html.unescape(Path("m.report.html").read_text(encoding="utf-8"))
    facts = run_json(*training, "--force")
    *lines, _, _, _ = filter(None, told.stdout.splitlines())  # The rest are its files and its time.
    assert any(line.startswith("Why") for line in lines)
    for line in lines:
        assert line in report
    (rows,) = re.findall(r"(.* unreadable images)", told.stderr)
    assert rows in report
    assert f"{facts['unreadable_images']} unreadable" in rows
    assert facts["unreadable_images"] > 200
    assert re.findall("^warning: (.*)", told.stderr, re.MULTILINE) == facts["warnings"]
    for words in (*facts["warnings"], *facts["notes"], facts["laps"][0]["verdict"]):
        assert words in report

    told = run("inspect", damaged, "--report=data.html")
    report = html.unescape(Path("data.html").read_text(encoding="utf-8"))
    facts = run_json("inspect", damaged)
    assert "not fit" not in report
    assert "Nothing stands out" not in report
    for words in (*facts["warnings"], *facts["advice"]):
        assert words in report
        assert words in told.stderr + told.stdout
    for name, value in re.findall(r"^([a-z]+) {2,}(.*?) *$", told.stdout, re.MULTILINE):
        assert f"<th>{name}<td>{value}" in report


@pytest.mark.long
def test_a_model_tells_where_its_weights_began_through_fine_tuning_and_export(lap_folder):
    first = run_json("train", lap_folder, "--out=first.onnx", *BRIEFLY)
    assert (first["labels_fit_frames"], first["started_from"]) == (True, "bundled")
    assert first["own_share"] == pytest.approx(1 / 3)
    second = run_json("train", lap_folder, "--out=m.onnx", "--fine-tune=first.onnx", *BRIEFLY)
    assert second["validation_rows_seen_before"] == 0
    assert second["starting_validation"] == first["validation"]
    facts = run_json("inspect", "m.onnx")
    assert [parent["name"] for parent in facts["ancestry"]] == ["first.onnx", "bundled"]
    assert facts["layers"][1]["layer"] == "Conv"
    assert "began as clonedrive's bundled" in run("inspect", "m.onnx").stdout
    assert "began as clonedrive's bundled" in run("export", "m.onnx", "--out=m.h5").stdout

    run("train", lap_folder, "--out=own.onnx", "--from-scratch", "--epochs=1", *BRIEFLY)
    assert run_json("inspect", "own.onnx")["started_from"] is None
    assert "bundled" not in run("export", "own.onnx", "--out=own.h5").stdout
    assert "bundled" not in Path("own.report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_written_values_are_used(lap):
    written = {"epochs": 3, "learning_rate": 0.002}
    Path("mine.toml").write_text(
        'format_version = 3\nextends = "default"\n[training]\nepochs = 3\nlearning_rate = 0.002'
    )
    assert written.items() <= settings_of(lap, recipe="mine.toml").items()
    as_default = {"epochs": 1, "batch_size": 96, "learning_rate": 0.003}
    module = nn.Sequential(nn.Flatten(), nn.LazyLinear(1))
    used = settings_of(lap, recipe={"training": as_default}, network=module)
    assert as_default.items() <= used.items()
    keras = {"fine_tune": HERE / "keras2.h5", "crop": "60:25", "epochs": 1}
    assert settings_of(lap, {**BRIEF, "training.l2": 0.01}, **keras)["l2"] == 0.01


def test_a_value_that_cannot_be_used_is_refused(lap):
    with pytest.raises(UserError, match="keeps its own input"):
        settings_of(lap, recipe={"input": {"width": 100}}, fine_tune="bundled")
    with pytest.raises(UserError, match=r"\[network\]"):
        settings_of(lap, recipe={"network": {"activation": "elu"}}, network=nn.Identity())
    with pytest.raises(UserError, match="did you mean epochs"):
        settings_of(lap, epoch=3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("trainig.epochs=3", "did you mean training.epochs"),
        ("epochs=3", "did you mean training.epochs"),
        ("training.epochs", "KEY=VALUE"),
        ("training.optimiser=sgd", "'adam' or 'muon'"),
    ],
)
def test_a_mistyped_setting_is_named(lap_folder, given, words):
    assert words in refusal("train", lap_folder, "--out=m.onnx", "--set", given)


def test_the_bundled_model_is_known_by_its_hash():
    assert hashlib.sha256(clonedrive.BUNDLED_MODEL.read_bytes()).hexdigest() == BUNDLED_SHA256
