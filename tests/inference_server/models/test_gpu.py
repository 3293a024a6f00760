"""The GPU's path: on a mock of CUDA, and on WebGPU with a software driver."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_core.recording.frames import encode_jpeg
from clonedrive_protos.steering_pb2 import SteerBatch, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from tests.support.cars import LakeCar, lake_jpeg
from tests.support.frames import frame
from tests.support.models import grey_jpeg, write_model
from tests.support.ports import free_port
from tests.support.processes import ROOT, finish, program, refusal, run
from tests.support.services import Up, http, wait_for


def steer_batch(server, jpegs):
    with server.channel() as channel:
        batch = SteerBatch(frames=[SteerRequest(jpeg=jpeg) for jpeg in jpegs])
        (answered,) = SteeringStub(channel).SteerBatches(iter([batch]))
    assert not any(reply.refusal for reply in answered.replies)
    return [reply.steering for reply in answered.replies]


def measured(server):
    def catalogue():
        latest = clonedrive.Server(server.address).models()
        return "being measured" not in latest["device_note"] and latest

    return wait_for(catalogue, timeout_s=200)


@pytest.fixture
def mock_cuda(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests" / "support" / "mock_cuda"))
    return write_model(Path("good.onnx"), 0.25, work=1)


@pytest.mark.long
def test_auto_uses_the_gpu_where_it_is_faster_and_goes_on_when_it_fails(mock_cuda, start_server):
    server = start_server(mock_cuda, "--max-batch=4")
    catalogue = measured(server)
    assert catalogue["device"] == "cuda"
    assert catalogue["device_note"].endswith("it runs the batches of 4")
    assert server.metric("clonedrive_inference_model_info", device="cuda") == 1

    Path("gpu-dead").touch()
    assert steer_batch(server, [grey_jpeg()]) == [0.25]
    assert not server.metric("clonedrive_inference_gpu_failed")
    for _ in range(6):
        assert steer_batch(server, [grey_jpeg()] * 3) == [0.25] * 3
    assert server.metric("clonedrive_inference_gpu_failed")
    catalogue = measured(server)
    assert (catalogue["active"], catalogue["device"]) == ("good", "cpu")
    assert "719" in catalogue["device_note"]
    assert frame(server.restarted()).model == "good"


@pytest.mark.long
def test_a_gpu_that_gives_other_answers_is_not_used(mock_cuda, start_server):
    Path("gpu-wrong").touch()
    assert "differs from the CPU's by 0.1" in measured(start_server(mock_cuda))["device_note"]
    ports = ["--grpc-port", free_port(), "--metrics-port", free_port()]
    assert "differs from the CPU's" in refusal("serve", "--device=cuda", "--max-batch=1", *ports)


@pytest.mark.long
def test_a_named_gpu_that_fails_ends_the_server_and_spares_the_model(mock_cuda, start_server):
    server = start_server(mock_cuda, "--device=cuda", "--max-batch=1")
    Path("gpu-dead").touch()
    assert frame(server).steering == 0.25
    assert server.popen.wait(30) == 2
    assert "--device cuda is lost" in server.log
    Path("gpu-dead").unlink()
    server.start()
    assert frame(server.ready()).model == "good"


@pytest.fixture(scope="module")
def plug_in(tmp_path_factory):
    """It is kept out of the tests' own environment, where every server would then measure."""
    if sys.platform != "linux":
        pytest.skip("the software driver is the one that Debian's Chromium ships")
    program("chromium")
    driver = next(Path("/usr/lib/chromium").glob("*swiftshader_icd.json"))
    folder = tmp_path_factory.mktemp("plug-in")
    installing = "pip", "install", "--no-deps", "--python", sys.executable, "--target", folder
    finish(
        [sys.executable, "-m", "uv", *installing, "onnxruntime-ep-webgpu>=0.5,<0.6"]
    ).check_returncode()
    return {
        "PYTHONPATH": str(folder),
        "LD_LIBRARY_PATH": str(driver.parent),  # Chromium has Vulkan's loader too.
        "VK_ICD_FILENAMES": str(driver),
        "ORT_WEBGPU_EP_ALLOW_SOFTWARE_ADAPTER": "1",
        "XDG_RUNTIME_DIR": str(folder),
    }


@pytest.fixture
def software_gpu(plug_in, monkeypatch):
    for name, value in plug_in.items():
        monkeypatch.setenv(name, value)


@pytest.mark.installs
def test_up_steers_a_car_on_webgpu_as_the_cpu_does(software_gpu, held):
    up = held.enter_context(Up("--device=webgpu", "--max-batch=1")).ready()
    car = LakeCar(held.enter_context(SimulatorClient(up.port, timeout_s=60)))
    on_the_cpu = clonedrive.load_model("bundled")
    for _ in range(100):
        wanted = on_the_cpu.steer(encode_jpeg(car.circuit.view()))
        assert car.step().steering == pytest.approx(wanted, abs=2e-4)
    assert car.circuit.travelled_m > 20
    assert "active, on webgpu" in run("models", "list", "--server", up.server).stdout
    assert '"device":"webgpu"' in http(f"{up.url}/api/services")[1]


@pytest.mark.installs
def test_webgpu_gives_the_cpus_answers_for_each_batch_size_and_through_a_swap(
    software_gpu, start_server
):
    server = start_server("--device=webgpu", "--deadline-ms=10000")
    jpegs = [lake_jpeg(right_m=n / 4 - 2) for n in range(17)]
    wanted = list(map(clonedrive.load_model("bundled").steer, jpegs))
    for size in (1, 2, 4, 5, 16, 17):
        assert steer_batch(server, jpegs[:size]) == pytest.approx(wanted[:size], abs=1e-5)

    done = threading.Event()
    seen = set()

    def keep_asking():
        while not done.is_set():
            seen.add(round(steer_batch(server, jpegs[:2])[0], 3))

    with ThreadPoolExecutor(2) as pool:
        askers = [pool.submit(keep_asking) for _ in range(2)]
        try:
            clonedrive.Server(server.address).push(write_model(Path("next.onnx"), 0.75))
            wait_for(lambda: 0.75 in seen)
        finally:
            done.set()
    assert [asker.exception() for asker in askers] == [None] * 2
    assert server.metric("clonedrive_inference_model_info", model="next", device="webgpu") == 1
    assert not server.metric("clonedrive_inference_gpu_failed")


@pytest.mark.installs
def test_auto_never_chooses_a_software_driver(software_gpu, start_server):
    catalogue = measured(start_server())
    assert (catalogue["device"], catalogue["device_note"]) == (
        "cpu",
        "webgpu is not used: its driver is software",
    )
