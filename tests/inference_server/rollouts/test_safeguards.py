"""Probation, guarded rollouts and automatic rollback, with real processes."""

import shutil
import time
import urllib.request
from pathlib import Path

import pytest

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import LakeCar
from tests.support.frames import frame, report
from tests.support.models import failing_model, grey_jpeg, model_bytes, write_model
from tests.support.processes import refusal, run
from tests.support.services import CLONEDRIVE, Process, Stack, http, wait_for

pytestmark = pytest.mark.long


def push(server, name, content, token=None, **how):
    Path(f"{name}.onnx").write_bytes(content)
    return clonedrive.Server(server.address, token=token).push(f"{name}.onnx", **how)


def story(server):
    history = clonedrive.Server(server.address).history()
    return [(change["model"], change["outcome"]) for change in history]


def rollout_on(server):
    return clonedrive.Server(server.address).models()["rollout"]


def by_the_page(stack, path):
    url = f"{stack.gateway.url}/api/models?name={path.name}&use=steer"
    headers = {"Content-Type": "application/octet-stream"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(url, path.read_bytes(), headers)).close()


def by_activation(stack, path):
    run("models", "push", path, "--no-activate", "--server", stack.server.address)
    run("models", "activate", path.stem, "--server", stack.server.address)


def test_full_lock_crashes_neither_of_two_cars_by_any_way_in(held, tmp_path):
    stack = Stack(held, tmp_path, controller=["--speed=20"])
    cars = [LakeCar(held.enter_context(SimulatorClient(stack.port))) for _ in range(2)]
    ways_in = (
        lambda stack, path: shutil.copy(path, stack.store),
        lambda stack, path: run("models", "push", path, "--server", stack.server.address),
        by_activation,
        by_the_page,
    )
    for number, way_in in enumerate(ways_in):
        for car in cars:
            car.drive(40)
        way_in(stack, write_model(Path(f"lock{number}.onnx"), (-1) ** number * (1 + number)))
        ending = f"lock{number}", "rolled_back"
        wait_for(lambda: [car.step() for car in cars] and story(stack.server)[-1:] == [ending])  # noqa: B023
    for car in cars:
        car.drive(40)
    assert [car.circuit.departures for car in cars] == [0, 0]

    time.sleep(2)  # The records are saved that often.
    at = "--server", stack.server.restarted().address
    bundled, *locks = clonedrive.Server(stack.server.address).models()["versions"]
    assert (bundled["role"], bundled["departures"], bundled["interventions"]) == ("active", 0, 0)
    assert bundled["metres"] > 300
    assert all(lock["interventions"] and lock["status"] == "kept_out" for lock in locks)
    assert "kept out: it " in run("models", "list", *at).stdout
    assert "--unguarded" in refusal("models", "activate", "lock0", *at)
    run("models", "activate", "lock0", "--unguarded", *at)
    cars[0].drive_until(lambda: cars[0].circuit.departures)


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


def test_one_nan_on_probation_costs_the_car_no_frame_and_the_model_its_place(start_server):
    server = start_server(write_model(Path("old.onnx"), 0.1))
    assert not frame(server).is_on_trial
    push(server, "flaky", failing_model(0.5))
    assert frame(server.restarted()).is_on_trial
    covered = frame(server, grey_jpeg(77))
    assert (covered.refusal, covered.model) == (0, "old")
    wait_for(lambda: frame(server).model == "old")
    assert not frame(server).is_on_trial


def test_a_rollback_to_a_model_that_was_never_proven_puts_that_on_probation(start_server):
    server = start_server()
    push(server, "first", model_bytes(0.1))
    push(server, "second", failing_model(0.2))
    frame(server, grey_jpeg(77))
    wait_for(lambda: frame(server).model == "first")
    assert frame(server).is_on_trial


def test_a_named_model_that_keeps_failing_is_replaced_and_not_tried_again(start_server):
    Path("bad.onnx").write_bytes(failing_model(0.5))
    server = start_server("bad.onnx")
    for _ in range(20):
        assert frame(server, b"no image").refusal
    assert frame(server).model == "bad"
    wait_for(lambda: frame(server, grey_jpeg(77)).model == "bundled")
    wait_for(lambda: "kept_out" in Path("store/.store/state.json").read_text())
    assert frame(server.restarted()).model == "bundled"
    assert story(server) == [("bad", "activated"), ("bad", "rolled_back")]
    assert "not a finite number" in run("models", "history", "--server", server.address).stdout


def test_slowness_is_judged_by_the_servers_own_deadline(start_server):
    slow = model_bytes(work=40)
    Path("slow.onnx").write_bytes(slow)
    patient = start_server("slow.onnx", "--deadline-ms=10000")
    for _ in range(5):
        frame(patient, budget_s=0.003)
    time.sleep(0.3)
    assert frame(patient).model == "slow"
    patient.kill()

    hurried = start_server("--deadline-ms=20")
    wait_for(lambda: frame(hurried).model == "bundled")
    with pytest.raises(clonedrive.UserError, match="too slow"):
        push(hurried, "slow", slow, unguarded=True)


def test_with_nothing_good_to_go_back_to_readiness_says_so(held, tmp_path):
    program = "import clonedrive.bundled as b, pathlib; b.BUNDLED_MODEL = pathlib.Path('bad.onnx')"
    Path("bad.onnx").write_bytes(failing_model())
    stack = Stack(
        held,
        tmp_path,
        program=[CLONEDRIVE[0], "-c", f"{program}; import clonedrive.cli as c; c.main()"],
    )
    wait_for(
        lambda: frame(stack.server, grey_jpeg(77)) and http(f"{stack.gateway.url}/readyz")[0] == 503
    )
    assert "not serving" in refusal("health", stack.server.address)
    push(stack.server, "good", model_bytes())
    wait_for(stack.gateway.is_ready)
    run("health", stack.gateway.address)


def test_only_a_holder_of_the_token_has_a_say(start_server):
    server = start_server("--token=secret")
    sha256 = push(server, "new", failing_model(), token="secret")["rollout"]["sha256"]
    callers = ({}, {"token": "secret", "is_untrusted": True}, {"token": "secret", "is_test": True})
    for caller in callers:
        for _ in range(6):
            frame(server, grey_jpeg(77), report=report(sha256, 900), **caller)
            frame(server, report=report(sha256, departures=9), **caller)
    frame(server, report=report(sha256, 900, speed_mph=900), token="secret")
    time.sleep(0.3)
    assert (rollout_on(server)["step"], rollout_on(server)["metres"]) == ("probation", 0)
    wait_for(lambda: not frame(server, report=report(sha256, 900), token="secret").is_on_trial)
    assert rollout_on(server)["step"] == "promoted"


def test_an_empty_token_file_is_an_error():
    Path("token").write_text("\n")
    assert "token is empty" in refusal("models", "rollback", "--token-file=token")


@pytest.mark.parametrize("step", ["shadow", "trial"])
def test_a_kill_in_a_guarded_rollout_leaves_the_old_model_steering(start_server, step):
    server = start_server()
    assert (
        "waiting for a car" in push(server, "new", model_bytes(), guarded=True)["rollout"]["reason"]
    )
    wait_for(lambda: rollout_on(server)["step"] == step or not frame(server))
    assert frame(server.restarted()).model == "bundled"
    assert story(server)[-1] == ("new", "cancelled")


def test_two_replicas_pool_their_cars_evidence(start_server):
    first, second = (start_server("--rollout=guarded") for _ in range(2))
    write_model(Path("store/new.onnx"), 0.1)
    sha256 = wait_for(lambda: (reply := frame(second)).travels_alone and reply.model_sha256)
    assert [frame(replica, car="other").model for replica in (first, second)] == ["bundled"] * 2

    def drive(replica, car):
        return frame(replica, car=car, report=report(sha256, 200))

    wait_for(lambda: drive(second, "first") and frame(first, car="other").model == "new")
    assert frame(first, car="other").is_on_trial
    wait_for(lambda: drive(second, "first") and not drive(first, "other").is_on_trial)
    wait_for(lambda: story(second)[-2:] == [("new", "probation"), ("new", "promoted")])


def test_a_shadow_push_leaves_a_rollout_and_a_persons_choice_ends_it(start_server):
    server = start_server()
    push(server, "new", model_bytes(), guarded=True)
    assert push(server, "learned", model_bytes(0.3), shadow=True)["rollout"]["step"] == "shadow"
    assert clonedrive.Server(server.address).rollback()["rollout"]["step"] == "cancelled"
    push(server, "new", model_bytes(), guarded=True)
    catalogue = push(server, "other", model_bytes(0.1))
    assert [rollout["step"] for rollout in catalogue["rollouts"][-2:]] == ["cancelled", "probation"]


def test_a_guarded_rollout_does_not_end_the_active_models_probation(start_server):
    server = start_server()
    sha256 = push(server, "unproven", model_bytes(0.1))["rollout"]["sha256"]
    push(server, "next", model_bytes(0.2), guarded=True)
    assert frame(server, report=report(sha256, departures=1)).is_on_trial
    wait_for(lambda: frame(server).model != "unproven")
    assert rollout_on(server)["step"] in ("shadow", "trial")


def test_waiting_gives_up_at_the_timeout_and_the_rollout_goes_on(start_server):
    server = start_server()
    waiting = "--wait", "--timeout=0.3", "--server", server.address
    assert (
        "no verdict"
        in run("models", "push", write_model(Path("m.onnx")), *waiting, status=3).stderr
    )
    assert rollout_on(server)["step"] == "probation"


def test_no_replica_and_no_restart_undoes_a_rollback(start_server):
    first = start_server(write_model(Path("named.onnx"), 0.1))
    second = start_server()
    control = clonedrive.Server(first.address)
    for number in range(4):
        name = write_model(Path(f"store/copy-{number}.onnx"), 0.2 + number / 10).stem
        wait_for(lambda: control.models()["active"] == name)  # noqa: B023
        control.rollback()
    control.rollback()
    first.restarted()
    time.sleep(1)
    assert [frame(replica).model for replica in (first, second)] == ["bundled"] * 2
