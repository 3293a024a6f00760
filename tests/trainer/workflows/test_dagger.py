"""Practice's guards: against forgetting the other track, and against a network that has died."""

import pytest
import torch
from torch import nn

import clonedrive
from clonedrive_trainer.workflows import dagger, plans


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    monkeypatch.setattr(plans, "_SAMPLES_PER_ROUND", 960)
    monkeypatch.setattr(dagger, "_SYNTHETIC_FRAMES", 30)


@pytest.mark.long
def test_a_track_that_the_model_knows_is_rehearsed_with_its_own_answers(monkeypatch):
    rounds = []

    class WatchedDataset(dagger.Dataset):
        def __init__(self, sources, recipe):
            rounds.append([source.recording for source in sources])
            super().__init__(sources, recipe)

    monkeypatch.setattr(dagger, "Dataset", WatchedDataset)
    facts = clonedrive.learn("bundled", track="lake", epochs=1, speed_mph=30)
    rehearsed = next(recording for recording in rounds[0] if "jungle" in recording.name)
    steer = clonedrive.load_model("bundled").steer
    own_answers = [steer(rehearsed.frame(row)) for row in range(len(rehearsed))]
    assert rehearsed.steering == pytest.approx(own_answers, abs=1e-5)
    assert [lap["new"]["track"] for lap in facts["laps"]] == ["lake", "lake", "jungle"]


@pytest.mark.long
def test_practice_warns_of_a_network_that_steers_the_same_whatever_it_sees():
    dead = nn.Sequential(nn.Conv2d(3, 4, 9, 9), nn.ReLU(), nn.Flatten(), nn.Linear(4 * 7 * 22, 1))
    with torch.no_grad():
        dead[0].bias.fill_(-1000)
    clonedrive.import_model(dead, "dead.onnx", scale="unit", size=(66, 200))
    facts = clonedrive.learn("dead.onnx", track="winding", epochs=1, speed_mph=30)
    assert any("steers the same whatever it sees" in warning for warning in facts["warnings"])
