"""Things break under a driving car."""

import signal
import sys
from pathlib import Path

import psutil
import pytest

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.summary import summarise
from tests.support.cars import BackgroundCar, ask
from tests.support.models import model_bytes
from tests.support.processes import posix_only, run_json
from tests.support.services import Service, Stack, wait_for


def assert_whole(run):
    summary = summarise(open_recording(Path(run)))
    assert (summary.skipped_rows, summary.missing_images, summary.damaged_images) == (0, 0, 0)
    assert summary.rows > 0


@pytest.mark.long
@posix_only
@pytest.mark.parametrize("worker", ["threads", pytest.param("eventlet", marks=pytest.mark.long)])
def test_each_service_is_killed_frozen_and_restarted(held, tmp_path, worker):
    flags = ["--worker", worker, "--record", "run", "--deadline-ms", 500]
    stack = Stack(held, tmp_path, model_bytes(0.2), gateway=flags)
    with BackgroundCar(stack.port) as car:
        for service, name in ((stack.server, "inference"), (stack.controller, "controller")):
            service.kill()
            car.wait_until_driven(False)
            service.start()
            service.ready()
            car.wait_until_driven()

            service.popen.send_signal(signal.SIGSTOP)
            for _ in range(3):
                car.wait_until_driven(False)
            service.popen.send_signal(signal.SIGCONT)
            car.wait_until_driven()
            for how in ("down", "late"):
                assert stack.gateway.metric(
                    "clonedrive_gateway_errors_total", cause=f"{name}_{how}"
                )
                assert f"{name}_{how}" in stack.gateway.log
    assert (len(car.replies), car.connections) == (car.sent, 1)

    with BackgroundCar(stack.port) as car:
        stack.gateway.popen.send_signal(signal.SIGSTOP)
        wait_for(lambda: car.sent - len(car.replies) == 2)
        stack.gateway.popen.send_signal(signal.SIGCONT)
        car.wait_until_driven()
        stack.gateway.kill()
        stack.gateway.start()
        stack.gateway.ready()
        car.wait_until_driven()
    assert car.connections == 2
    assert car.replies[-1].steering == 0.2
    assert clonedrive.Server(stack.server.address).pull("known") == model_bytes(0.2)
    held.close()
    assert_whole("run")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_the_recorders_disk_fills_in_mid_write_and_is_freed(held, tmp_path):
    stack = Stack(held, tmp_path, gateway=["--record", "run"])
    gateway = psutil.Process(stack.gateway.popen.pid)

    def wait_for_more(outcome):
        name = "clonedrive_gateway_recorder_frames_total"
        before = stack.gateway.metric(name, outcome=outcome)
        wait_for(lambda: stack.gateway.metric(name, outcome=outcome) > before + 5)

    with BackgroundCar(stack.port) as car:
        for limit_bytes in (1000, 4000):  # The first breaks off images, the second the log.
            gateway.rlimit(psutil.RLIMIT_FSIZE, (limit_bytes, psutil.RLIM_INFINITY))
            wait_for_more("failed")
        gateway.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
        wait_for_more("written")
    assert len(car.replies) == car.sent
    assert stack.gateway.metric("clonedrive_gateway_frames_total", reply="fail_safe") == 0
    held.close()
    assert_whole("run")


def test_a_persons_recording_is_left_as_it_is_and_cars_are_recorded_apart(held, tmp_path):
    Path("laps").mkdir()
    Path("laps/driving_log.csv").write_text("mine")
    stack = Stack(held, tmp_path, model_bytes(0.2), gateway=["--record", "laps"])
    with SimulatorClient(stack.port) as first, SimulatorClient(stack.port) as second:
        ask(first, speed_mph=3)
        ask(second, speed_mph=7)
    held.close()
    assert Path("laps/driving_log.csv").read_text() == "mine"
    (run,) = Path("laps").glob("run-*")
    assert open_recording(run).rows[0][1:] == (0.2, 1, 0, 3)
    assert open_recording(run / "car-2").speed_mph.tolist() == [7]


def test_cars_spread_over_replicas_and_survive_losing_one(held, lap_folder):
    replicas = [held.enter_context(Service("serve", "--models", f"store{n}")) for n in range(2)]
    controller = held.enter_context(Service("controller"))
    servers = ",".join(replica.ready().address for replica in replicas)
    back_ends = ["--server", servers, "--controller", controller.address]
    gateway = held.enter_context(Service("gateway", *back_ends)).ready()
    cars = [held.enter_context(SimulatorClient(gateway.port)) for _ in range(6)]
    assert all(ask(car).throttle > 0 for car in cars)
    assert all(replica.metric("clonedrive_inference_frames_total") >= 2 for replica in replicas)
    replicas[0].kill()
    assert all(ask(car).throttle > 0 for car in cars)

    # Now the replies are fail-safe ones, which a load test must not count as good.
    replicas[1].kill()
    flags = ["--gateway", gateway.address, "--recording", lap_folder, "--rate=20", "--seconds=0.5"]
    assert run_json("loadtest", *flags)["errors_by_cause"] == {"inference_down": 10}
