import json
import re
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from rich.console import Console

import clonedrive
from clonedrive_core.model_file.model import load_model
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.version import VERSION
from clonedrive_core.proving_ground.offline.replay import Scores
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.evaluation.quantisation import Int8Trial
from clonedrive_trainer.recipe import load_recipe
from clonedrive_trainer.training.cluster import join_cluster
from clonedrive_trainer.training.history import Epoch, best_epoch, has_stalled
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.workflows.plans import fresh_network
from clonedrive_trainer.workflows.search import Search, run_trials
from tests.support.ports import free_port
from tests.support.processes import ROOT, posix_only, refusal, run, run_json
from tests.support.services import CLONEDRIVE, Process

# From scratch, since the bundled model already follows the expert with no training at all.
BRIEFLY = "--epochs=3", "--seed=7", "--no-lap", "--from-scratch"


@pytest.fixture(scope="module")
def trained(lap_folder, tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "m.onnx"
    path.with_suffix(".checkpoint").write_text("my notes")
    path.with_suffix(".report.html").write_text("my write-up")
    return path, run_json("train", lap_folder, "--out", path, *BRIEFLY)


def heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A test run in the background ignores it.


def answers(path, lap):
    return load_model(Path(path)).predict(np.stack([frame for _, frame in lap.sample_frames(60)]))


def follows_the_expert(path, lap):
    expert = lap.steering[[row for row, _ in lap.sample_frames(60)]]
    return np.corrcoef(answers(path, lap), expert)[0, 1] > 0.8


def test_the_model_file_describes_itself_and_not_this_machine(trained, lap):
    path, facts = trained
    metadata = load_model(path).metadata
    assert metadata["clonedrive.format_version"] == "1"
    assert "epochs = 3" in metadata["clonedrive.recipe"]
    assert json.loads(metadata["clonedrive.data"])["fingerprint"] == facts["fingerprint"]
    assert json.loads(metadata["clonedrive.scores"])["validation"]["departures"] == 0
    assert str(ROOT).encode() not in path.read_bytes()
    assert follows_the_expert(path, lap)
    assert onnx.load(path).producer_version == VERSION


def test_a_users_files_of_the_same_names_are_kept_and_no_checkpoint_is_left(trained):
    path, facts = trained
    assert [file.read_text() for file in path.parent.glob("*.checkpoint")] == ["my notes"]
    assert path.with_suffix(".report.html").read_text() == "my write-up"
    assert Path(facts["report"]).parent == path.parent


def test_the_report_is_one_file_with_every_part(trained):
    page = Path(trained[1]["report"]).read_text()
    for part in (
        "Sample",
        "Augmented",
        "histograms",
        "smoothed",
        "Loss",
        "Prediction",
        "looks at",
        "Departures",
    ):
        assert part in page
    sources = re.findall(r'(?:src|href)="([^#].{4})', page)
    assert set(sources) == {"data:"}
    assert len(sources) > 20


def brief_recipe(changes):
    return load_recipe("default").changed(
        {
            "network.activation": "relu",
            "network.batch_norm": False,
            "training.epochs": 1,
            "training.samples_per_epoch": 1280,
        }
        | changes
    )


def test_a_loss_that_explodes_is_blamed_on_the_learning_rate(lap):
    recipe = brief_recipe({"training.learning_rate": 0.9})
    with join_cluster() as cluster:
        fit = TrainingLoop(
            fresh_network(recipe, 0), Dataset([DataSource(lap)], recipe), recipe, 0, cluster
        )
        with pytest.raises(UserError, match=r"diverged in epoch 1; lower training\.learning_rate"):
            fit.train_epoch(1)


def test_a_search_goes_on_past_a_trial_that_diverges(lap):
    space = {"training.learning_rate": (0.8, 0.9)}
    recipe = brief_recipe({}).model_copy(update={"search": space})
    console = Console(record=True)
    sources = [DataSource(lap)]
    with pytest.raises(UserError, match="every trial diverged"):
        run_trials(Search(Path("study"), sources, recipe, 0), sources, 2, 0, console, "cpu")
    assert "trial 2: diverged" in console.export_text()


@pytest.mark.long
def test_a_network_that_died_in_training_is_called_so(trained, lap_folder):
    Path("crushed.toml").write_text(
        brief_recipe({"training.l2": 0.9, "training.learning_rate": 0.01}).as_toml()
    )
    facts = run_json(
        "train", lap_folder, "--recipe", "crushed.toml", "--out", "dead.onnx", "--no-lap"
    )
    assert "steers the same whatever it sees" in facts["warnings"][0]
    assert not any("steers the same" in warning for warning in trained[1]["warnings"])


def test_a_model_is_not_overwritten_unasked(trained, lap_folder):
    assert "--force" in refusal("train", lap_folder, "--out", trained[0])


@pytest.mark.long
@posix_only
def test_a_run_stopped_and_then_killed_resumes_to_the_same_model(trained, lap_folder, lap):
    command = ["train", lap_folder, "--out", "m.onnx", *BRIEFLY]
    for stop, after in ((signal.SIGINT, "epoch  1/3"), (signal.SIGKILL, "epoch  ")):
        with Process([*CLONEDRIVE, *command], preexec_fn=heed_ctrl_c) as process:
            process.wait_until(lambda: after in process.log)  # noqa: B023
            process.popen.send_signal(stop)
            process.popen.wait()
    assert not Path("m.onnx").exists()
    assert "Resuming after epoch" in run(*command).stderr
    assert answers("m.onnx", lap).tolist() == answers(trained[0], lap).tolist()


@pytest.mark.long
def test_fine_tuning_starts_from_the_earlier_weights_and_int8_is_tried(trained, lap_folder, lap):
    Path("still.toml").write_text(
        'extends = "default"\n[training]\nlearning_rate = 1e-9\nepochs = 1'
    )
    flags = ["--fine-tune", trained[0], "--recipe", "still.toml", "--int8", "--no-lap"]
    done = run("train", lap_folder, "--out", "m.onnx", *flags, "--json")
    operators = {node.op_type for node in onnx.load("m.onnx").graph.node}
    is_int8 = json.loads(done.stdout)["precision"] == "int8"
    assert is_int8 == ("QuantizeLinear" in operators) != ("not int8" in done.stderr)
    assert answers("m.onnx", lap) == pytest.approx(answers(trained[0], lap), abs=0.06)


def test_int8_must_be_faster_and_drive_as_well():
    good = Scores(1, 1, 60, 90, 0.3, 1, 0.2, 0.01)
    assert Int8Trial(1.5, good, good).objection is None
    assert "speed" in Int8Trial(1.02, good, good).objection
    for worse in (replace(good, departures=2), replace(good, offset_mean_m=0.4)):
        assert Int8Trial(1.5, good, worse).objection == "it drives worse"


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="torchrun is supported on Linux alone")
def test_two_processes_under_torchrun(lap_folder, lap):
    launch = ["--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    train = ["-m", "clonedrive", "train", lap_folder, "--out", "m.onnx", *BRIEFLY]
    with Process([sys.executable, "-m", "torch.distributed.run", *launch, *train]) as process:
        assert process.popen.wait(300) == 0, process.log
        assert process.log.count("in 2 processes") == 1
    assert follows_the_expert("m.onnx", lap)


def test_a_search_resumes_and_writes_a_usable_recipe(lap_folder):
    recipe = 'format_version = 3\nextends = "default"\n[training]\nsamples_per_epoch = 256\n'
    recipe += '[search]\n"augment.shift_m" = [0.1, 0.2]'
    Path("mine.toml").write_text(recipe)
    command = ["tune", lap_folder, "--recipe", "mine.toml", "--epochs", 1, "--trials"]
    run(*command, 2)
    assert re.findall(r"trial (\d):", run(*command, 3).stderr) == ["3"]
    tuned = load_recipe("tuned.toml")
    assert 0.1 <= tuned.augment.shift_m <= 0.2
    assert tuned.training.head_start_epochs == load_recipe("default").training.head_start_epochs


@pytest.mark.long
def test_ctrl_c_during_the_last_lap_resumes_and_gives_the_report(lap, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    recipe = {"training": {"epochs": 1, "samples_per_epoch": 128}}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("clonedrive_trainer.workflows.run.verdict_of_laps", interrupted)
        clonedrive.train(lap, "m.onnx", recipe=recipe, from_scratch=True, lap=False)
    facts = clonedrive.train(lap, "m.onnx", recipe=recipe, from_scratch=True, lap=False)
    assert "Resuming after epoch 1" in capsys.readouterr().err
    assert Path(facts["report"]).exists()


def test_the_epoch_kept_drives_best_whatever_its_loss():
    def epochs(*rows):
        return [Epoch(number, 1, 0, *row) for number, row in enumerate(rows, 1)]

    history = epochs((0.9, 1, 0.2), (0.5, 0, 0.6), (0.4, 0, 0.62), (0.1, 0, 0.9), (0.2, 2, 0.1))
    assert best_epoch(history).number == 3
    assert has_stalled(history, patience=1)
    assert not has_stalled(history, patience=2)


def test_l2_shrinks_the_weights(lap):
    def squared_norm(l2):
        recipe = load_recipe("lenet").changed(
            {"training.l2": l2, "training.samples_per_epoch": 640}
        )
        with join_cluster() as cluster:
            fit = TrainingLoop(
                fresh_network(recipe, 0), Dataset([DataSource(lap)], recipe), recipe, 0, cluster
            )
            fit.train_epoch(1)
        return sum(weight.square().sum().item() for weight in fit.network.parameters())

    assert squared_norm(0.1) < 0.8 * squared_norm(0)


def test_training_gives_torchs_threads_back_even_when_it_fails(lap, held):
    held.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(37)  # More than any training takes.
    diverging = brief_recipe({"training.learning_rate": 0.9}).model_dump(exclude_none=True)
    with pytest.raises(UserError, match="diverged"):
        clonedrive.train(lap, "m.onnx", recipe=diverging, from_scratch=True, lap=False)
    assert torch.get_num_threads() == 37
