import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_protos.models_pb2 import ModelName, PushChunk, RollbackRequest
from clonedrive_protos.models_pb2_grpc import ModelsStub
from clonedrive_protos.steering_pb2 import SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from clonedrive_server.models.validation import ModelValidator
from tests.support.models import BAD_MODELS, endless_model, grey_jpeg, model_bytes, write_model
from tests.support.ports import free_port
from tests.support.processes import refusal, run, run_json, sends_megabytes
from tests.support.services import wait_for


def push(channel, name, content, **options):
    return ModelsStub(channel).Push(iter([PushChunk(name=name, content=content, **options)]))


def test_push_activate_and_roll_back_from_the_command_line(start_server, steer):
    server = start_server()
    at = ["--server", server.address]
    assert "no earlier model" in refusal("models", "rollback", *at)
    run("models", "push", write_model(Path("left.onnx"), -0.2), *at)
    run("models", "push", write_model(Path("right.onnx"), 0.3), "--no-activate", *at)
    assert steer(server) == ("left", -0.2)
    run("models", "activate", "right", *at)
    assert steer(server) == ("right", 0.3)

    assert "--force" in refusal("models", "push", write_model(Path("left.onnx"), 0.9), *at)
    assert "the store has: bundled, left, right" in refusal("models", "activate", "other", *at)
    catalogue = run_json("models", "rollback", *at)
    assert (catalogue["active"], catalogue["previous"]) == ("left", "bundled")
    assert steer(server) == ("left", -0.2)
    assert server.metric("clonedrive_inference_model_info", model="left", device="cpu") == 1
    assert server.metric("clonedrive_inference_model_info") == 1


@sends_megabytes
def test_bad_files_and_names_are_refused_while_the_old_model_drives(start_server, steer, held):
    server = start_server(write_model(Path("good.onnx"), 0.25))
    channel = held.enter_context(server.channel())
    for name, (content, reason) in BAD_MODELS.items():
        with pytest.raises(grpc.RpcError) as caught:
            push(channel, name, content)
        assert reason in caught.value.details()
    for name in (
        "../escaped",
        "a/b",
        r"a\b",
        "",
        "..",
        ".store",
        "C:x",
        "nul",
        "bundled",
        "a\n",
        "x" * 300,
    ):
        with pytest.raises(grpc.RpcError, match="name"):
            push(channel, name, model_bytes())
    with pytest.raises(grpc.RpcError, match="larger than 256 MB"):
        ModelsStub(channel).Push(PushChunk(name="huge", content=bytes(1 << 20)) for _ in range(300))

    assert steer(server) == ("good", 0.25)
    assert [path.name for path in Path().glob("**/*.onnx") if ".store" not in path.parts] == [
        "good.onnx"
    ]
    assert (
        server.metric("clonedrive_inference_swaps_total", outcome="refused") == len(BAD_MODELS) + 1
    )


def test_a_model_that_never_returns_is_refused_and_the_next_is_still_vetted():
    validator = ModelValidator(time_limit_s=1)
    with pytest.raises(BadModelError, match="took over 1 s"):
        validator.validate(endless_model())
    validator.time_limit_s = 120
    with pytest.raises(BadModelError, match="not a finite number"):
        validator.validate(BAD_MODELS["not-finite"][0])
    validator.close()


def test_rollback_gets_past_earlier_models_whose_copies_are_ruined(start_server, steer, held):
    server = start_server()
    channel = held.enter_context(server.channel())
    for name, steering in {"sound": 0.1, "damaged": 0.2, "missing": 0.3, "newest": 0.4}.items():
        catalogue = push(channel, name, model_bytes(steering))
    copies = {model.name: Path(f"store/.store/{model.sha256}.onnx") for model in catalogue.models}
    copies["damaged"].write_bytes(b"ruined")
    copies["missing"].unlink()
    server.kill()
    server.start()
    channel = held.enter_context(server.ready().channel())

    catalogue = ModelsStub(channel).Rollback(RollbackRequest())
    assert (catalogue.active, catalogue.previous) == ("sound", "bundled")
    assert steer(server) == ("sound", 0.1)


def test_swaps_lose_no_request_and_each_reply_names_its_own_model(start_server, held):
    channel, done = held.enter_context(start_server().channel()), threading.Event()
    push(channel, "m0", model_bytes(0))

    seen = set()

    def keep_asking():
        stub, request = SteeringStub(channel), SteerRequest(jpeg=grey_jpeg())
        while not done.is_set():
            reply = stub.Steer(request, timeout=60)
            seen.add((reply.model, round(reply.steering * 100)))

    with ThreadPoolExecutor() as pool:
        askers = [pool.submit(keep_asking) for _ in range(3)]
        try:
            for number in range(1, 30):
                push(channel, f"m{number}", model_bytes(number / 100))
                wait_for(lambda: (f"m{number}", number) in seen)  # noqa: B023
        finally:
            done.set()
    assert [asker.exception() for asker in askers] == [None] * 3
    assert seen - {("m0", 0)} == {(f"m{number}", number) for number in range(1, 30)}
    assert len(list(Path("store/.store").glob("*.onnx"))) == 30


@pytest.mark.long
@pytest.mark.parametrize("kill_after_s", [0.01, 0.037, 0.11])
def test_a_kill_in_mid_swap_leaves_the_last_choice_or_the_next(start_server, steer, kill_after_s):
    server, acknowledged = start_server(), 0
    with server.channel() as channel:
        push(channel, "m0", model_bytes(0))
        threading.Timer(kill_after_s, server.popen.kill).start()
        try:
            for number in range(1, 1000):
                push(channel, f"m{number}", model_bytes(number / 1000))
                acknowledged = number
        except grpc.RpcError:
            server.popen.wait()
    server.start()
    assert steer(server.ready()) in [(f"m{n}", n / 1000) for n in (acknowledged, acknowledged + 1)]


def test_a_shadow_is_measured_but_does_not_steer(start_server, steer, held):
    server = start_server(write_model(Path("active.onnx"), 0.1))
    run(
        "models",
        "push",
        write_model(Path("other.onnx"), 0.4),
        "--shadow",
        "--server",
        server.address,
    )
    time.sleep(0.6)  # Long enough for the folder's watcher to have seen the file.
    assert steer(server) == ("active", 0.1)
    name = "clonedrive_inference_shadow_disagreement_ratio_sum"
    assert wait_for(lambda: server.metric(name)) == pytest.approx(0.3)
    assert ModelsStub(held.enter_context(server.channel())).Shadow(ModelName()).shadow == ""


def test_replicas_on_one_store_swap_together(start_server, steer, held):
    first, second = start_server(), start_server()
    channel = held.enter_context(first.channel())
    push(channel, "new", model_bytes(0.2))
    assert wait_for(lambda: steer(second) == ("new", 0.2))
    ModelsStub(channel).Rollback(RollbackRequest())
    assert wait_for(lambda: steer(second)[0] == "bundled")


def test_a_damaged_copy_falls_back_and_a_newer_store_is_left_alone(start_server, steer):
    server = start_server()
    run("models", "push", write_model(Path("only.onnx"), 0.1), "--server", server.address)
    server.kill()
    next(Path("store/.store").glob("*.onnx")).write_bytes(b"damaged")
    server.start()
    assert steer(server.ready())[0] == "bundled"
    assert "damaged" in server.log

    shutil.copytree("store", "newer")
    Path("newer/.store/state.json").write_text('{"format_version": 3}')
    ports = ["--grpc-port", free_port(), "--metrics-port", free_port()]
    assert "upgrade clonedrive" in refusal("serve", "--models", "newer", *ports)
