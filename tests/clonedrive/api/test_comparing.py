import re
from pathlib import Path

import pytest

import clonedrive
from tests.support.processes import refusal, run_json


@pytest.mark.long
def test_two_seeds_are_about_as_good_and_a_clearly_worse_model_is_named(lap_folder):
    for seed in (1, 2):
        brief = {"training.samples_per_epoch": 480}
        clonedrive.train(lap_folder, f"seed{seed}.onnx", seed=seed, lap=False, overrides=brief)
    clonedrive.import_model("seed1.onnx", "pulls.onnx", output_scale="y+0.8")
    models = "seed1.onnx", "seed2.onnx", "pulls.onnx"
    result = run_json("compare", *models, lap_folder, "--track=lake", "--speed=30")
    assert re.search(r"seed.\.onnx and seed.\.onnx are about as good", result["verdict"])
    assert result["verdict"].startswith(f"The best is {result['best']}.")
    assert "pulls.onnx is clearly worse than seed" in result["verdict"]
    assert result["differences"]["seed"][:2] == [1, 2]
    assert "training.epochs" not in result["differences"]
    assert len(set(result["models"][0]["room_m"])) == 3
    assert result["models"][2]["replay"]["departures"] > 0
    report = Path(result["report"]).read_text(encoding="utf-8")
    assert "are about as good" in report
    assert "Loss curves" in report


def test_it_takes_two_models_or_more():
    assert "2 to 12" in refusal("compare", "bundled")
