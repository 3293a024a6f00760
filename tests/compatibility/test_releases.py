"""What each release wrote and offered. CONTRIBUTING.md says how the files are made."""

import json
import platform
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import clonedrive
from clonedrive_controller.plant import load_plant
from clonedrive_core.model_file.model import load_model
from clonedrive_trainer.recipe import load_recipe
from tests.compatibility import stored_work
from tests.compatibility.survey import DOCUMENTED, survey
from tests.support.models import model_bytes, write_model
from tests.support.processes import run
from tests.support.services import Service
from tests.trainer.keras_files.make import probe_frames

HERE = Path(__file__).parent
RELEASES = [HERE / commit for commit in ("bc2433f", "f5ee61c", "b1db520", "64d58b7", "94efefc")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_later_release = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)


@pytest.mark.long
def test_every_name_that_the_docs_have_shown_is_still_there(lap_folder):
    assert set(DOCUMENTED.read_text().splitlines()) - survey(lap_folder) == set()


@pytest.mark.long
@each_release
def test_its_model_steers_as_it_did_and_can_be_fine_tuned(release, lap):
    steering = load_model(release / "trained.onnx").predict(probe_frames())
    assert steering == pytest.approx(json.loads((release / "steering.json").read_text()), abs=1e-5)
    briefly = {"training": {"epochs": 1, "samples_per_epoch": 128}}
    clonedrive.train(lap, "new.onnx", fine_tune=release / "trained.onnx", recipe=briefly, lap=False)
    old, new = (
        tomllib.loads(load_model(path).metadata["clonedrive.recipe"])["input"]
        for path in (release / "trained.onnx", Path("new.onnx"))
    )
    assert old.items() <= new.items()


@pytest.mark.long
@each_release
def test_its_store_opens_whole_and_rolls_back_to_the_new_bundled_model(release, held):
    shutil.copytree(release / "store", "store")
    service = held.enter_context(Service("serve", "--models=store")).ready()
    server = clonedrive.Server(service.address)
    roles = [server.models()[role] for role in ("active", "previous", "shadow")]
    assert roles == ["trained", "bundled", "other"]
    assert server.pull() == (release / "trained.onnx").read_bytes()
    server.rollback()
    assert server.pull() == clonedrive.BUNDLED_MODEL.read_bytes()


@each_release
def test_its_run_plant_file_and_recipes_open(release):
    recording = clonedrive.read_recording(release / "run")
    assert (len(recording), recording.warnings, recording.by_person) == (4, [], frozenset())
    assert recording.frame(3).mean() == 128
    assert load_plant(str(release / "plant.json")).gain_mph_per_s == pytest.approx(12.1, rel=0.05)
    written = tomllib.loads((release / "default.toml").read_text())
    recipe = load_recipe(str(release / "default.toml"))
    assert recipe.input.width == written["input"]["width"]
    assert recipe.training.optimiser == written["training"].get("optimiser", "adam")
    window = load_recipe(str(release / "recipe.toml")).input.window
    assert (window.height, window.width) == (36, 160)


@pytest.mark.long
@each_later_release
def test_its_checkpoint_and_its_search_go_on(release):
    stored_work.write_inputs()
    for name in stored_work.KEPT:
        shutil.copy(release / name, name)
    # Its key holds the first random weights, whose last bits differ on other systems.
    if (sys.platform, platform.machine()) == ("linux", "x86_64"):
        assert (
            "Resuming after epoch" in run(*stored_work.TRAIN, "--no-lap", "--trust-labels").stderr
        )
    assert re.findall(r"trial (\d):", run(*stored_work.TUNE, "--trials=2").stderr) == ["2"]


@pytest.mark.long
def test_a_warm_start_goes_on_from_a_release_that_overruled_its_recipes_epochs():
    """0.2.0 wrote this checkpoint's run, which today's rules would give 7 epochs and not 2."""
    stored_work.write_inputs()
    shutil.copy(HERE / "64d58b7" / "warm.checkpoint", "m.checkpoint")
    recipe = HERE / "64d58b7" / "default.toml"
    flags = "--out=m.onnx", "--no-lap", "--trust-labels"
    told = run("train", "data", "--recipe", recipe, *flags).stderr
    assert "Resuming after epoch 1" in told
    assert re.findall(r"epoch +(\d/\d)", told) == ["2/2"]


@pytest.mark.long
def test_a_store_of_version_1_keeps_its_history_and_what_was_kept_out(held):
    """0.3.0 was killed in the middle of a guarded rollout of `tried`."""
    shutil.copytree(HERE / "94efefc" / "busy-store", "store")
    old_history = json.loads(Path("store/.store/state.json").read_text())["changes"]["entries"]
    Path("store/failing.onnx").rename("store/renamed.onnx")
    named = write_model(Path("named.onnx"), 0.1)
    service = held.enter_context(Service("serve", "--models=store", named)).ready()
    server = clonedrive.Server(service.address)
    catalogue = server.models()
    assert (catalogue["active"], catalogue["previous"]) == ("later", "named")
    statuses = {version["name"]: version["status"] for version in catalogue["versions"]}
    assert (statuses["kept"], statuses["failing"], statuses["tried"]) == (
        "stored",
        "kept_out",
        "stored",
    )
    assert [model["name"] for model in catalogue["models"] if model["refusal"]] == [
        "junk",
        "renamed",
    ]
    history = server.history()
    assert history[: len(old_history)] == old_history
    assert [change["outcome"] for change in history[len(old_history) :]] == ["cancelled", "refused"]
    Path("store/kept.onnx").unlink()
    assert server.pull("kept") == model_bytes(0.2)
