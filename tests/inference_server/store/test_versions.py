"""Names, hashes and records."""

import hashlib
import json
from pathlib import Path

import onnx
import pytest
from msgspec.structs import replace

import clonedrive
from clonedrive_core.model_file.metadata import PARENT_KEY, stamp
from clonedrive_core.model_file.names import check_name, normalised
from clonedrive_server.store.state import State, UnknownModelError, Version
from tests.support.models import model_bytes, model_proto, write_model
from tests.support.processes import refusal, run, run_json


def test_a_name_means_its_latest_version_that_was_not_kept_out(start_server, steer):
    server = start_server()
    at = "--server", server.address
    contents = model_bytes(0.1), model_bytes(0.2)
    old, new = (hashlib.sha256(content).hexdigest() for content in contents)
    for content in contents:
        Path("m.onnx").write_bytes(content)
        run("models", "push", "m.onnx", "--force", *at)
    catalogue = run_json("models", "rollback", "--expect", new[:12], *at)
    assert [model["sha256"] for model in catalogue["models"]] == ["", old]
    assert [version["status"] for version in catalogue["versions"][1:]] == [
        "unproven",
        "rolled_back",
    ]
    assert "nothing was rolled back" in refusal("models", "rollback", "--expect", new, *at)

    run("models", "pull", "m", "--out=old.onnx", *at)
    run("models", "pull", new[:8], *at)
    assert (Path("old.onnx").read_bytes(), Path(f"{new[:8]}.onnx").read_bytes()) == contents
    assert "exists" in refusal("models", "pull", *at)
    run("models", "activate", new[:8], *at)
    assert steer(server) == ("m", 0.2)

    assert "as it steers" in refusal("models", "remove", "m", *at)
    run("models", "activate", "bundled", *at)
    assert len(run_json("models", "remove", "m", *at)["versions"]) == 1
    assert not list(Path("store").glob("**/*.onnx"))


def test_a_record_says_when_and_how_it_came_and_from_what(start_server):
    model = model_proto()
    stamp(model, {PARENT_KEY: {"name": "first.onnx", "sha256": "0" * 64}})
    onnx.save(model, "second.onnx")
    server = start_server()
    clonedrive.Server(server.address).push("second.onnx", name="हिंदी")
    listed = run("models", "list", "--server", server.restarted().address).stdout
    added = json.loads(Path("store/.store/state.json").read_text())["changes"]["entries"][0]["time"]
    assert f"{added[:10]} push, from first.onnx" in listed
    assert "हिंदी: probation" in listed
    assert "--unguarded" in listed


@pytest.mark.parametrize("name", ["हिंदी", "தமிழ்", "模型 2", "cafe\u0301", "v1.2 (best)"])
def test_a_name_may_be_in_any_script(name):
    assert check_name(normalised(name)) is None


def test_a_wrong_name_among_many_gets_a_short_answer():
    versions = tuple(Version.of(f"model-{number}", b"%d" % number) for number in range(500))
    with pytest.raises(UnknownModelError, match=r"no model named.*model-499") as caught:
        replace(State(), versions=versions).find("modle-499")
    assert len(str(caught.value)) < 200


@pytest.mark.long
def test_a_restart_or_a_replica_does_not_undo_a_push_but_a_person_can(start_server, steer):
    named = write_model(Path("named.onnx"), 0.1)
    first = start_server(named)
    clonedrive.Server(first.address).push(write_model(Path("later.onnx"), 0.2))
    assert steer(first.restarted())[0] == steer(start_server(named))[0] == "later"
    insisting = start_server(named, "--override-rollback")
    assert steer(insisting)[0] == "named"
    assert clonedrive.Server(insisting.address).models()["rollout"]["step"] == "cancelled"
