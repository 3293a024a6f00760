import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

from clonedrive import UserError
from clonedrive.commands.table import build_app
from clonedrive.launcher import supervisor
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.flags import AccessFlags
from clonedrive_core.plumbing.network import listen
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.cars import BackgroundCar, ask
from tests.support.models import write_model
from tests.support.ports import free_port
from tests.support.processes import at_home_in, finish, posix_only, refusal, run, run_json
from tests.support.services import (
    CLONEDRIVE,
    PORT_FLAGS,
    Process,
    Up,
    all_gone,
    http,
    metric,
    wait_for,
)


@pytest.mark.long
def test_two_stacks_in_one_folder_drive_their_own_models(held):
    Path("controller.py").write_text("raise SystemExit('a file of the user, and not ours')")
    ups = [held.enter_context(Up(write_model(Path(f"m{n}.onnx"), n / 10))) for n in (1, 2)]
    cars = [held.enter_context(SimulatorClient(up.ready().port)) for up in ups]
    assert [ask(car).steering for car in cars] == [0.1, 0.2]
    if "WINEPREFIX" in os.environ:  # Wine does not say whose a socket is.
        return
    listening = [
        c for up in ups for p in up.family() for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert {connection.laddr.ip.removeprefix("::ffff:") for connection in listening} == {
        "127.0.0.1"
    }


@pytest.mark.long
def test_a_service_that_dies_comes_back_with_the_model_swapped_in_since(held):
    up = held.enter_context(Up(write_model(Path("first.onnx"), 0.1))).ready()
    run(
        "models",
        "push",
        write_model(Path("second.onnx"), 0.2),
        "--server",
        f"127.0.0.1:{up.grpc_port}",
    )
    assert http(f"{up.url}/api/speed", {"speed_mph": 21})[0] == 200
    with BackgroundCar(up.port) as car:
        for name in ("serve", "controller"):
            next(process for process in up.family() if name in process.cmdline()).kill()
            car.wait_until_driven(False)
            car.wait_until_driven()
    assert len(car.replies) == car.sent
    assert car.replies[-1].steering == 0.2
    assert '"speed_mph":21' in http(f"{up.url}/api/services")[1]


def test_the_car_is_driven_within_users_own_deadline(held):
    up = held.enter_context(Up(write_model(Path("m.onnx"), 0.1), command=[*CLONEDRIVE, "up"]))
    with BackgroundCar(up.ready().port) as car:
        wait_for(lambda: sum(reply.throttle > 0 for reply in car.replies) > 50)
    assert len(car.replies) == car.sent
    assert {reply.steering for reply in car.replies if reply.throttle > 0} == {0.1}


@pytest.mark.long
@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_no_process_outlives_up(held, name):
    heed_hang_up = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # Even under nohup.
    up = held.enter_context(Up(write_model(Path("m.onnx")), preexec_fn=heed_hang_up)).ready()
    started = up.family()
    with BackgroundCar(up.port):
        up.popen.send_signal(getattr(signal, name))
        assert up.popen.wait(20) == (-9 if name == "SIGKILL" else 0)
    assert wait_for(lambda: all_gone(started))


@pytest.mark.long
def test_a_users_error_is_one_line():
    ports = ["--port", free_port(), "--grpc-port", free_port()]
    Path("notes.onnx").write_text("not a model")
    assert "absent.onnx: no such file" in refusal("up", "absent.onnx", *ports)
    assert "not a whole ONNX file" in refusal("up", "notes.onnx", *ports)
    assert "no plant" in refusal("up", "--plant", "other", *ports)
    assert "--speed" in refusal("up", *ports, env=os.environ | {"CLONEDRIVE_SPEED": "nan"})
    assert "No such option" in refusal("up", "--sped", 3)
    for command in ("up", "serve", "controller", "gateway"):
        with listen("127.0.0.1", ports[1]):
            assert f"port {ports[1]} is in use" in refusal(
                command, PORT_FLAGS.get(command, "--port"), ports[1]
            )


def test_a_service_that_keeps_dying_is_given_up_with_the_cause(monkeypatch):
    starts_s = []

    def start(name, settings):
        starts_s.append(time.monotonic())
        return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(0.1); exit(7)"])

    monkeypatch.setattr(supervisor, "start", start)
    monkeypatch.setattr(supervisor, "_FIRST_WAIT_S", 0.1)
    service = supervisor.Service("gateway", "gateway", AccessFlags(), lambda: True, AccessFlags())
    stop = SimpleNamespace(is_set=False, set=lambda: setattr(stop, "is_set", True))
    keeper = supervisor.Supervisor([service], stop)
    with (
        pytest.raises(UserError, match="ended 5 times in a row, the last with status 7"),
        keeper.running(),
    ):
        keeper.keep_alive()
    assert starts_s[4] - starts_s[3] > 0.7


@pytest.mark.parametrize("name", ["up", "demo", "serve", "controller", "gateway"])
def test_every_service_flag_has_a_variable(name):
    parameters = typer.main.get_command(build_app()).commands[name].params
    assert all("CLONEDRIVE_" in str(parameter.envvar) for parameter in parameters)


@pytest.mark.long
def test_taken_ports_move_and_the_other_commands_still_find_the_stack(held, tmp_path):
    def take(port):
        with suppress(UserError):  # Another test's stack has it for the moment.
            return held.enter_context(listen("127.0.0.1", port))

    for port in (network.INFERENCE_PORT, network.CONTROLLER_PORT):
        wait_for(partial(take, port), timeout_s=300)
    at_home = at_home_in(tmp_path)
    up = held.enter_context(Process([*CLONEDRIVE, "up", "--port", free_port()], **at_home))
    up.wait_until(lambda: "ready" in up.log.splitlines())
    assert re.search(r"port 50051 is in use, so the inference server takes \d+", up.log)

    Path("elsewhere").mkdir()
    model = write_model(tmp_path / "mine.onnx")
    assert run_json("models", "push", model, cwd="elsewhere", **at_home)["active"] == "mine"
    assert run("speed", 9, **at_home).stdout == "9 mph\n"
    started = up.family()
    up.kill()
    wait_for(lambda: all_gone(started))
    assert "127.0.0.1:50051" in refusal("loadtest", **at_home)


def test_a_port_that_was_asked_for_does_not_move():
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        line = refusal("up", "--port", free_port(), "--controller-metrics-port", port)
    assert f"port {port} is in use" in line


def test_the_services_own_flags_reach_them(held):
    port = free_port()
    flags = ["--inference-metrics-port", port, "--workers", 3, "--runs", "mine"]
    up = held.enter_context(Up(*flags)).ready()
    assert "with 3 workers" in up.log
    assert metric(port, "clonedrive_inference_model_info", model="bundled") == 1
    assert json.loads(http(f"{up.url}/api/recording", {"on": True})[1])["folder"].startswith("mine")


def test_the_shell_can_complete_a_command():
    asking = {
        "_CLONEDRIVE_COMPLETE": "complete_bash",
        "COMP_WORDS": "clonedrive ev",
        "COMP_CWORD": "1",
    }
    assert run(env=os.environ | asking).stdout.split() == ["evaluate"]


@pytest.mark.parametrize("service", ["server.server", "gateway.server", "controller.service"])
def test_a_service_starts_without_the_slow_import_of_onnx(service):
    script = f"import sys, clonedrive_{service}; print('onnx' in sys.modules)"
    assert finish([sys.executable, "-c", script]).stdout.strip() == "False"
