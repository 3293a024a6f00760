import os
import signal
from pathlib import Path

import psutil
import pytest
import typer

from clonedrive.cli import app
from plumbing.network import free_port, listen
from proving_ground.simulator_client import SimulatorClient
from tests.support.cars import BackgroundCar, ask
from tests.support.models import write_model
from tests.support.processes import Up, posix_only, refusal, run, wait_for


def children(up):
    return psutil.Process(up.popen.pid).children(recursive=True)


def all_gone(processes):
    return not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)


def test_two_stacks_in_one_folder_drive_their_own_models(held):
    Path("controller.py").write_text("raise SystemExit('a file of the user, and not ours')")
    ups = [held.enter_context(Up(write_model(Path(f"m{n}.onnx"), n / 10))) for n in (1, 2)]
    cars = [held.enter_context(SimulatorClient(up.ready().port)) for up in ups]
    assert [ask(car).steering for car in cars] == [0.1, 0.2]
    listening = [
        c for up in ups for p in children(up) for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert {connection.laddr.ip.removeprefix("::ffff:") for connection in listening} == {
        "127.0.0.1"
    }


def test_a_service_that_dies_comes_back_with_the_model_swapped_in_since(held):
    up = held.enter_context(Up(write_model(Path("first.onnx"), 0.1))).ready()
    run(
        "models",
        "push",
        write_model(Path("second.onnx"), 0.2),
        "--server",
        f"127.0.0.1:{up.grpc_port}",
    )
    with BackgroundCar(up.port) as car:
        for name in ("serve", "controller"):
            next(process for process in children(up) if name in process.cmdline()).kill()
            car.wait_until_driven(False)
            car.wait_until_driven()
    assert len(car.replies) == car.sent
    assert car.replies[-1].steering == 0.2


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_process_outlives_up(held, name):
    up = held.enter_context(Up(write_model(Path("m.onnx")))).ready()
    started = children(up)
    with BackgroundCar(up.port):
        up.popen.send_signal(getattr(signal, name))
        assert up.popen.wait(20) == (-9 if name == "SIGKILL" else 0)
    assert wait_for(lambda: all_gone(started))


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
            assert f"port {ports[1]} is in use" in refusal(command, *ports[:2])


@pytest.mark.parametrize("name", ["up", "serve", "controller", "gateway"])
def test_every_service_flag_has_a_variable(name):
    parameters = typer.main.get_command(app).commands[name].params
    assert all(parameter.envvar.startswith("CLONEDRIVE_") for parameter in parameters)
