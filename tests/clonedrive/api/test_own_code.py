"""A user's own network, loop, function and drive.py."""

import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import clonedrive
from tests.support.docs import python_in
from tests.support.ports import free_port
from tests.support.processes import finish, refusal, run, run_json
from tests.support.real_keras import HERE, python_with_keras
from tests.support.services import Process

SMALL = {"input": {"height": 16, "width": 32}, "training": {"epochs": 2, "samples_per_epoch": 512}}


@pytest.mark.long
def test_the_pages_examples_run(lap_folder):
    shutil.copytree(lap_folder, "data")
    done = finish([sys.executable, "-c", python_in("your-own-code.md")])
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "laps"
    assert Path("model.h5").read_bytes().startswith(b"\x89HDF")


@pytest.mark.long
def test_that_very_module_is_trained_with_its_batch_norm(lap):
    network = nn.Sequential(
        nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ELU(), nn.Flatten(), nn.Linear(4 * 14 * 30, 1)
    )
    before = network[0].weight.clone()
    result = clonedrive.train(lap, "m.onnx", network=network, recipe=SMALL, lap=False)
    assert not torch.equal(before, network[0].weight)
    assert network[1].num_batches_tracked > 0
    assert [epoch["number"] for epoch in result["history"]] == [1, 2]
    by_module, by_file = (
        clonedrive.evaluate(model, lap).total.mse for model in (network, "m.onnx")
    )
    assert by_module == pytest.approx(by_file, rel=1e-3)
    assert "BatchNorm2d" in Path(result["report"]).read_text(encoding="utf-8")


@pytest.mark.long
def test_samples_reach_workers_that_start_as_on_windows(lap_folder):
    script = f"""
        import clonedrive, torch
        if __name__ == "__main__":
            samples = clonedrive.samples({str(lap_folder)!r}, {SMALL}, seed=1)
            loader = torch.utils.data.DataLoader(
                samples, 256, num_workers=1, multiprocessing_context="spawn"
            )
            pictures, labels = next(iter(loader))
            print(*pictures.shape, labels[5].item() == samples[5][1], labels.std().item() > 0.05)
    """
    Path("loop.py").write_text(textwrap.dedent(script))
    Path("trainer.py").write_text("")  # A namesake of ours, as many students have.
    done = finish([sys.executable, "loop.py"])
    assert done.stdout.split() == ["256", "3", "16", "32", "True", "True"], done.stderr


def test_a_functions_exception_is_its_own_and_a_wrong_answer_is_named(lap):
    with pytest.raises(ZeroDivisionError):
        clonedrive.lap(lambda frame: 1 / 0, "gentle")
    with pytest.raises(clonedrive.UserError, match="one number"):
        clonedrive.evaluate(lambda frame: np.zeros(2), lap)


def test_nothing_listening_and_a_script_in_place_of_a_model_say_what_to_do():
    assert "Start your script" in refusal("evaluate", "--connect", f"127.0.0.1:{free_port()}")
    Path("drive.py").write_text("")
    assert "--connect" in refusal("evaluate", "drive.py")


def script(held, python, chosen):
    port = free_port()
    process = Process([python, HERE / "drive.py", port, chosen])
    held.callback(process.kill)
    process.wait_until(lambda: "listening" in process.log)
    return f"--connect=127.0.0.1:{port}"


def test_a_socketio_too_new_for_the_simulator_is_named_with_its_cure(held):
    assert "python-socketio==4.6.1" in refusal("evaluate", script(held, sys.executable, "none"))


@pytest.mark.installs
def test_a_stock_script_laps_with_the_exported_bundled_model(held):
    run("export", "bundled", "--out=model.h5")
    facts = run_json("evaluate", script(held, python_with_keras(), "model.h5"), "--track=lake")
    assert (facts["grade"], facts["departures"]) == ("laps", 0)


@pytest.mark.installs
def test_a_script_that_stops_answering_or_never_moves_is_told_so(held):
    broken = script(held, python_with_keras(), "raises")
    assert "stopped answering after 5" in refusal("evaluate", broken, "--track=lake")
    parked = script(held, python_with_keras(), "parked")
    assert "never moves" in refusal("evaluate", parked, "--track=lake")
