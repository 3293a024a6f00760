"""The store's folder, which is only an inbox."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import clonedrive
from tests.support.models import endless_model, model_bytes, write_model
from tests.support.services import wait_for


def refusals(server):
    models = clonedrive.Server(server.address).models()["models"]
    return {model["name"]: model["refusal"] for model in models if model["refusal"]}


def outcomes(server):
    return [change["outcome"] for change in clonedrive.Server(server.address).history()]


def test_a_file_takes_over_only_once_it_is_whole(start_server, steer):
    server = start_server()
    content = model_bytes(0.4)
    Path("store/new.onnx").write_bytes(content[:100])
    wait_for(lambda: "half-copied" in refusals(server).get("new", ""))
    assert steer(server)[0] == "bundled"
    Path("store/new.onnx").write_bytes(content)
    wait_for(lambda: steer(server) == ("new", 0.4))
    assert clonedrive.Server(server.address).models()["rollout"]["step"] == "probation"

    write_model(Path("store/new.onnx"), 0.5)  # Retrained under the same name.
    wait_for(lambda: steer(server) == ("new", 0.5))
    clonedrive.Server(server.address).rollback()
    Path("store/new.onnx").write_bytes(b"ruined")
    assert steer(server.restarted()) == ("new", 0.4)


def test_a_copy_with_the_same_size_and_date_is_noticed(start_server, steer):
    Path("store").mkdir()
    for path, steering in ((Path("store/car.onnx"), 0.1), (Path("car.onnx"), 0.2)):
        os.utime(write_model(path, steering), (1e9, 1e9))
    server = start_server()
    assert steer(server) == ("car", 0.1)
    shutil.copy2("car.onnx", "store")
    wait_for(lambda: steer(server) == ("car", 0.2))


def test_a_triton_repository_is_named_as_not_read(start_server):
    Path("store/car/1").mkdir(parents=True)
    write_model(Path("store/car/1/model.onnx"))
    assert "copy it to car.onnx" in refusals(start_server())["car/1/model.onnx"]


def test_of_several_unknown_files_none_steers(start_server, steer):
    Path("store").mkdir()
    for number in range(3):
        write_model(Path(f"store/m{number}.onnx"), number / 10)
    server = start_server()
    wait_for(lambda: outcomes(server) == ["stored"] * 4)
    assert steer(server)[0] == "bundled"


@pytest.mark.long
def test_what_was_rolled_back_does_not_return_by_a_rename_a_restart_or_a_lost_state(
    start_server, steer
):
    server = start_server()
    write_model(Path("store/bad.onnx"), 0.9)
    wait_for(lambda: steer(server)[0] == "bad")
    clonedrive.Server(server.address).rollback()
    Path("store/bad.onnx").rename("store/fine.onnx")
    wait_for(lambda: "kept out before" in refusals(server).get("fine", ""))
    assert steer(server.restarted())[0] == "bundled"

    server.kill()
    Path("store/.store/state.json").unlink()
    server.start()
    assert steer(server.ready())[0] == "bundled"
    assert "records were lost" in refusals(server)["fine"]
    clonedrive.Server(server.address).activate("fine")
    assert steer(server) == ("fine", 0.9)


def test_a_push_leaves_nothing_in_the_folder_to_be_taken_for_a_users_file(start_server):
    server = start_server()
    clonedrive.Server(server.address).push(write_model(Path("new.onnx")), guarded=True)
    time.sleep(0.6)
    assert [path.name for path in Path("store").iterdir()] == [".store"]


@pytest.mark.long
def test_a_file_whose_check_killed_the_server_is_not_tried_again(start_server):
    server = start_server()
    Path("store/fatal.onnx").write_bytes(endless_model())
    wait_for(lambda: '"checking":{' in Path("store/.store/state.json").read_text())
    validators = server.family()
    server.restarted()
    for process in validators:
        with suppress(psutil.Error):
            process.kill()
    assert "the server stopped while it checked" in refusals(server)["fatal"]
    assert outcomes(server) == ["refused"]
