"""Automatic rollback, guarded rollouts and the history, with real processes."""

import hashlib
import json
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_protos.steering_pb2 import DrivingReport, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from tests.support.cars import LakeCar
from tests.support.models import endless_model, failing_model, grey_jpeg, model_bytes, write_model
from tests.support.processes import refusal, run, run_json
from tests.support.services import CLONEDRIVE, Process, Stack, http, wait_for

pytestmark = pytest.mark.long


def push(server, name, content, **how):
    Path(f"{name}.onnx").write_bytes(content)
    return clonedrive.Server(server.address).push(f"{name}.onnx", **how)


def story(server):
    return [
        (change["model"], change["outcome"])
        for change in clonedrive.Server(server.address).history()
    ]


def rollout_on(server):
    return clonedrive.Server(server.address).models()["rollout"]


def frame(server, jpeg=None, budget_s=10, car="first", driven_by="", metres=0):
    """Send one frame as a gateway would."""
    report = DrivingReport(model_sha256=driven_by, metres=metres, speed_mph=20)
    request = SteerRequest(jpeg=jpeg or grey_jpeg(), budget_s=budget_s, car=car, report=report)
    with server.channel() as channel:
        (reply,) = SteeringStub(channel).SteerStream(iter([request]))
    return reply


def restarted(server):
    server.kill()
    server.start()
    return server.ready()


def test_a_model_that_keeps_failing_is_replaced_and_not_tried_again(start_server):
    Path("bad.onnx").write_bytes(failing_model(0.5))
    server = start_server("bad.onnx")
    for _ in range(20):
        assert frame(server, b"no image").refusal
    assert frame(server).model == "bad"
    wait_for(lambda: frame(server, grey_jpeg(77)).model == "bundled")
    assert frame(restarted(server)).model == "bundled"
    assert story(server) == [("bad", "activated"), ("bad", "rolled_back")]
    assert "not a finite number" in run("models", "history", "--server", server.address).stdout


def test_a_slow_model_is_replaced_only_by_one_that_is_quick_enough(start_server):
    server = start_server(write_model(Path("quick.onnx")))
    slow = model_bytes(work=40)
    push(server, "slow", slow)
    wait_for(lambda: frame(server, budget_s=0.02).model == "quick")
    with pytest.raises(clonedrive.UserError, match="too slow"):
        push(server, "slow", slow)

    if sys.platform == "win32":  # Its CPU clock is too coarse to find a quick model late.
        return
    wait_for(
        lambda: (
            frame(server, budget_s=1e-7) and clonedrive.Server(server.address).models()["failure"]
        )
    )
    assert frame(server).model == "quick"


def test_with_nothing_good_to_go_back_to_readiness_says_so(held, tmp_path):
    stack = Stack(held, tmp_path, failing_model())
    state_file = stack.store / ".store/state.json"
    state_file.write_text(json.dumps(json.loads(state_file.read_text()) | {"history": []}))
    wait_for(
        lambda: frame(stack.server, grey_jpeg(77)) and http(f"{stack.gateway.url}/readyz")[0] == 503
    )
    assert "not serving" in refusal("health", stack.server.address)
    push(stack.server, "good", model_bytes())
    wait_for(stack.gateway.is_ready)
    run("health", stack.gateway.address)


def test_a_bad_and_then_a_good_model_are_pushed_guarded_while_a_car_drives(held, tmp_path):
    stack = Stack(held, tmp_path, serve=["--trial-metres=300"], controller=["--speed=20"])
    car = LakeCar(held.enter_context(SimulatorClient(stack.port)))
    write_model(Path("lock.onnx"), 1.0)
    write_model(Path("drifts.onnx"), 0.15)
    shutil.copy(clonedrive.BUNDLED_MODEL, "good.onnx")
    statuses = []
    for name in ("lock", "drifts", "good"):
        command = ["models", "push", f"{name}.onnx", "--guarded", "--wait"]
        with Process([*CLONEDRIVE, *command, "--server", stack.server.address]) as pushing:
            car.drive_until(lambda: pushing.popen.poll() is not None)
        statuses.append(pushing.popen.returncode)
    assert statuses == [1, 1, 0]
    assert car.circuit.departures == 0
    assert frame(stack.server).model == "good"
    assert story(stack.server) == [
        *(("lock", step) for step in ("shadow", "refused")),
        *(("drifts", step) for step in ("shadow", "trial", "rolled_back")),
        *(("good", step) for step in ("shadow", "trial", "promoted")),
    ]


@pytest.mark.parametrize("step", ["shadow", "trial"])
def test_a_kill_in_a_rollout_leaves_the_old_model_steering(start_server, step):
    server = start_server()
    assert (
        "waiting for a car" in push(server, "new", model_bytes(), guarded=True)["rollout"]["reason"]
    )
    wait_for(lambda: rollout_on(server)["step"] == step or not frame(server))
    assert frame(restarted(server)).model == "bundled"
    assert story(server)[-1] == ("new", "cancelled")


def test_of_two_replicas_one_car_has_the_trial_and_both_take_the_promotion(start_server):
    first, second = (start_server("--rollout=guarded", "--no-road-monitor") for _ in range(2))
    write_model(Path("store/new.onnx"), 0.1)
    sha256 = wait_for(lambda: (reply := frame(second)).is_on_trial and reply.model_sha256)
    assert [frame(replica, car="other").model for replica in (first, second)] == ["bundled"] * 2
    wait_for(lambda: frame(second, driven_by=sha256, metres=200) and frame(first).model == "new")
    assert "no road monitor" in rollout_on(first)["reason"]


def test_a_persons_change_ends_a_rollout(start_server):
    server = start_server()
    push(server, "new", model_bytes(), guarded=True)
    assert clonedrive.Server(server.address).rollback()["rollout"]["step"] == "cancelled"
    push(server, "new", model_bytes(), guarded=True)
    catalogue = push(server, "other", model_bytes(0.1))
    assert (catalogue["active"], catalogue["rollout"]["step"]) == ("other", "cancelled")


def test_no_replica_and_no_restart_undoes_a_rollback(start_server):
    first = start_server(write_model(Path("named.onnx"), 0.1))
    second = start_server()
    control = clonedrive.Server(first.address)
    for number in range(4):
        name = write_model(Path(f"store/copy-{number}.onnx"), 0.2 + number / 10).stem
        wait_for(lambda: control.models()["active"] == name)  # noqa: B023
        control.rollback()
    control.rollback()
    restarted(first)
    time.sleep(1)
    assert [frame(replica).model for replica in (first, second)] == ["bundled"] * 2


def test_the_list_and_a_rollback_go_by_the_hash(start_server):
    server = start_server()
    at = "--server", server.address
    contents = model_bytes(0.1), model_bytes(0.2, work=1)
    old, new = (hashlib.sha256(content).hexdigest() for content in contents)
    for content in contents:
        push(server, "m", content, force=True)
    (listed,) = run_json("models", "rollback", "--expect", new[:12], *at)["models"][1:]
    assert (listed["sha256"], listed["size_bytes"]) == (old, len(contents[0]))
    assert "nothing was rolled back" in refusal("models", "rollback", "--expect", new, *at)

    assert "as it steers" in refusal("models", "remove", "m", *at)
    run("models", "rollback", *at)
    assert len(run_json("models", "remove", "m", *at)["models"]) == 1
    assert not list(Path("store").glob("**/*.onnx"))


def test_a_file_whose_check_killed_the_server_is_not_tried_again(start_server):
    server = start_server()
    Path("store/fatal.onnx").write_bytes(endless_model())
    state = Path("store/.store/state.json")
    wait_for(lambda: state.exists() and '"checking": {' in state.read_text())
    validators = server.family()
    restarted(server)
    for process in validators:
        with suppress(psutil.Error):
            process.kill()
    (change,) = clonedrive.Server(server.address).history()
    assert "the server stopped while it checked" in change["reason"]
