import queue
import sys
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from onnx import helper

import clonedrive
from clonedrive_core.model_file.devices import installed_gpus
from clonedrive_core.plumbing.access import Access, NotAllowedError
from clonedrive_core.plumbing.rpc.client import is_serving
from clonedrive_protos import steering_pb2
from clonedrive_protos.steering_pb2 import SteerBatch, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from clonedrive_server.load_test.runner import Counts, run_load
from tests.support.models import grey_jpeg, model_proto, write_model
from tests.support.ports import free_port
from tests.support.processes import finish, program, refusal, run, run_json, sends_megabytes
from tests.support.services import Service, wait_for

GOOD = SteerRequest(jpeg=grey_jpeg())


def claiming_size(jpeg, height, width):
    at = jpeg.index(b"\xff\xc0") + 5
    return jpeg[:at] + height.to_bytes(2) + width.to_bytes(2) + jpeg[at + 4 :]


@sends_megabytes
def test_bad_images_are_refused_and_the_stream_goes_on(start_server, held):
    channel = held.enter_context(start_server(write_model(Path("m.onnx"), 5.0)).channel())
    stub, bad = (
        SteeringStub(channel),
        {
            b"": "not a JPEG",
            grey_jpeg()[:-200]: "damaged",
            grey_jpeg(shape=(100, 200, 3)): "200x100, not 320x160",
            claiming_size(grey_jpeg(), 60_000, 60_000): "60000x60000",
            grey_jpeg() + bytes(2 << 20): "larger than 1 MB",
        },
    )
    *refused, last = stub.SteerStream(iter([*(SteerRequest(jpeg=jpeg) for jpeg in bad), GOOD]))
    for reply, words in zip(refused, bad.values(), strict=True):
        assert reply.refusal == steering_pb2.REFUSAL_BAD_IMAGE
        assert words in reply.detail
    assert (last.refusal, last.steering) == (0, 1.0)  # Clipped to full lock.
    for jpeg, code in ((b"x", "INVALID_ARGUMENT"), (bytes(11 << 20), "RESOURCE_EXHAUSTED")):
        assert stub.Steer.future(SteerRequest(jpeg=jpeg)).code().name == code


def test_reflection_lists_every_call(start_server, held):
    reflection = ProtoReflectionDescriptorDatabase(held.enter_context(start_server().channel()))
    services = set(reflection.get_services())
    assert {"clonedrive.v1.Steering", "clonedrive.v1.Models", "grpc.health.v1.Health"} < services
    protocol = DescriptorPool(reflection).FindServiceByName("inference.GRPCInferenceService")
    assert {"ModelInfer", "ModelConfig", "ModelStreamInfer"} < set(protocol.methods_by_name)


def test_a_python_client_steers_on_through_a_restart(start_server):
    server = start_server(write_model(Path("m.onnx"), 0.25))
    client = clonedrive.Server(server.address)
    assert client.steer(grey_jpeg()) == 0.25
    server.kill()
    with pytest.raises(clonedrive.UserError, match="cannot reach"):
        client.steer(grey_jpeg())
    server.restarted()
    assert client.steer(grey_jpeg()) == 0.25


def test_a_frame_whose_time_is_up_is_not_run(start_server, held):
    server = start_server()
    stub = SteeringStub(held.enter_context(server.channel()))
    hurried = SteerRequest(jpeg=GOOD.jpeg, budget_s=1e-12)
    assert stub.Steer.future(hurried).code().name == "DEADLINE_EXCEEDED"
    assert server.metric("clonedrive_inference_errors_total", cause="late") == 1
    assert server.metric("clonedrive_inference_batch_frames_sum") == 0


def test_open_streams_starve_neither_health_checks_nor_swaps(start_server, held, steer):
    server = start_server()
    channel, silence = held.enter_context(server.channel()), queue.SimpleQueue()
    streams = [SteeringStub(channel).SteerStream(iter(silence.get, None)) for _ in range(600)]
    try:
        wait_for(lambda: sum(stream.done() for stream in streams) == 600 - 256)
        assert {stream.code().name for stream in streams if stream.done()} == {"RESOURCE_EXHAUSTED"}
        assert is_serving(channel)
        run("models", "push", write_model(Path("new.onnx"), 0.1), "--server", server.address)
        assert steer(server) == ("new", 0.1)
    finally:
        for _ in streams:
            silence.put(None)
    wait_for(lambda: all(stream.done() for stream in streams))
    assert len(list(SteeringStub(channel).SteerStream(iter([GOOD])))) == 1


def test_a_stop_finishes_the_calls_under_way(start_server, held):
    server, requests = start_server(), queue.SimpleQueue()
    replies = SteeringStub(held.enter_context(server.channel())).SteerStream(iter(requests.get, 0))
    requests.put(GOOD)
    next(replies)
    server.ask_to_stop()
    wait_for(lambda: "stopping" in server.log)
    requests.put(GOOD)
    requests.put(0)
    assert [reply.model for reply in replies] == ["bundled"]
    assert server.popen.wait(30) == 0


def test_beyond_loopback_a_change_needs_the_token():
    Access("127.0.0.1").check(None)
    Access("0.0.0.0", "right").check("Bearer right")
    for token, offered in (
        (None, None),
        (None, "Bearer None"),
        ("right", None),
        ("right", "Bearer é"),
    ):
        with pytest.raises(NotAllowedError):
            Access("0.0.0.0", token).check(offered)


def test_tls_and_a_token(start_server, steer):
    certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    finish([program("openssl"), *certificate.split(), *names]).check_returncode()
    flags = ["--tls-cert=cert.pem", "--tls-key=key.pem", "--token-file=token"]
    server = start_server(*flags, tls_ca=Path("cert.pem"))
    pushing = ["models", "push", write_model(Path("m.onnx"), 0.1), "--server", server.address]
    assert "cannot reach" in refusal(*pushing, "--token-file=token")
    assert "cat /secrets/token" in refusal(*pushing, "--tls-ca=cert.pem", "--token=wrong")
    assert steer(server)[0] == "bundled"
    run(*pushing, "--tls-ca=cert.pem", "--token-file=token")
    assert steer(server) == ("m", 0.1)


def test_without_a_gpu_cuda_fails_loudly_and_auto_says_so(start_server):
    if installed_gpus():
        pytest.skip("this machine may have a GPU")
    ports = ["--grpc-port", free_port(), "--metrics-port", free_port()]
    assert "needs onnxruntime-gpu" in refusal("serve", "--device", "cuda", *ports)
    assert "needs the gpu extra" in refusal("serve", "--device", "webgpu", *ports)
    assert "on cpu (" in start_server().log


@sends_megabytes
def test_the_real_tritonclient(start_server):
    # In a process of its own: its stubs and ours claim the same protobuf names.
    server = start_server(write_model(Path("m.onnx"), gain=1))
    script = Path(__file__).with_name("triton_user.py")
    result = finish([sys.executable, script, server.address])
    assert result.stdout == "all answers are right\n", result.stderr


def test_loadtest_counts_every_frame_and_can_fail_a_build(start_server, lap_folder):
    server = start_server()
    command = ["loadtest", "--server", server.address, "--clients=1", "--recording", lap_folder]
    flat_out = run_json(*command, "--seconds=0.5", "--plot=load.png", "--max-p99=60000")
    assert flat_out["errors"] == 0
    assert flat_out["answered"] < server.metric("clonedrive_inference_frames_total")  # Warm-up.
    assert Path("load.png").read_bytes().startswith(b"\x89PNG")
    assert "p99 is over" in run(*command, "--seconds=0.2", "--max-p99=0.001", status=1).stderr
    assert "cannot reach" in refusal("loadtest", "--server", f"127.0.0.1:{free_port()}")


def test_at_a_fixed_rate_the_wait_to_be_sent_counts():
    client = SimpleNamespace(call=lambda jpeg: time.sleep(0.05), close=lambda: None)
    target = SimpleNamespace(connect=lambda: client, counts=lambda: Counts(Counter()))
    outcome = run_load(target, [b""], clients=1, seconds=0.1, rate_per_s=50)
    # Due every 20 ms, and served every 50 ms at the best.
    assert (outcome.latency_ms >= 49 + 30 * np.arange(len(outcome.latency_ms))).all()
    assert len(outcome.latency_ms) + outcome.errors.total() == 5


def test_a_model_that_mixes_a_batchs_frames_runs_them_one_by_one(start_server, held):
    model = model_proto(gain=1)
    model.graph.node[-1].output[0] = "own"
    model.graph.node.append(helper.make_node("ReduceMean", ["own"], ["everyones"]))
    model.graph.node.append(helper.make_node("Max", ["own", "everyones"], ["wheel"]))
    Path("mixing.onnx").write_bytes(model.SerializeToString())
    stub = SteeringStub(held.enter_context(start_server("mixing.onnx").channel()))
    batch = SteerBatch(frames=[SteerRequest(jpeg=grey_jpeg(level)) for level in (0, 255)])
    (answered,) = stub.SteerBatches(iter([batch]))
    assert [reply.steering for reply in answered.replies] == pytest.approx([0, 1], abs=0.01)


def test_cars_that_share_a_stream_each_get_their_delayed_reading(held):
    server = held.enter_context(Service("serve")).ready()
    stub = SteeringStub(held.enter_context(server.channel()))
    requests = [
        SteerRequest(jpeg=grey_jpeg(), car=car, read_road=steering_pb2.READ_ROAD_AFTER_REPLY)
        for car in "abab"
    ]
    replies = stub.SteerStream(iter(requests))
    assert [reply.road.is_delayed for reply in replies] == [False, False, True, True]
