import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from onnx import helper, numpy_helper

from clonedrive_core.model_file import devices
from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.recording.frames import FRAME_SHAPE
from tests.support.models import model_bytes, model_proto

WHITE = np.full(FRAME_SHAPE, 255, np.uint8)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 is slowed")
def test_subnormals_are_zero_on_any_thread_and_only_while_a_model_runs():
    model = model_proto(gain=1e-30)  # Times 1e-10 it is subnormal; times 1e38, visible again.
    model.graph.node[-1].output[0] = "small"
    for name, factor, given, made in (("a", 1e-10, "small", "tiny"), ("b", 1e38, "tiny", "wheel")):
        model.graph.initializer.append(numpy_helper.from_array(np.float32(factor), name))
        model.graph.node.append(helper.make_node("Mul", [given, name], [made]))
    with ThreadPoolExecutor(1) as older:
        older.submit(int).result()
        steer = SteeringModel(model.SerializeToString()).steer
        assert older.submit(steer, WHITE).result() == steer(WHITE) == 0
    assert np.float32(1e-30) * np.float32(1e-10) > 0


@pytest.fixture
def cudnn_is_missing(monkeypatch):
    """As ONNX Runtime then behaves: the session opens on CUDA, and its first run fails."""
    real = devices.onnxruntime.InferenceSession

    class OnCuda(real):
        def get_providers(self):
            return ["CUDAExecutionProvider"]

        def run(self, *_):
            raise RuntimeError("CUDNN failure 1002")

    def session(content, options, providers, **more):
        kind = real if len(providers) == 1 else OnCuda
        return kind(content, options, providers[-1:], **more)

    monkeypatch.setattr(devices, "_cuda_is_built_in", lambda: True)
    monkeypatch.setattr(devices, "_cuda_fault", "")
    monkeypatch.setattr(devices.onnxruntime, "InferenceSession", session)
    monkeypatch.setattr(devices.onnxruntime, "get_available_providers", lambda: [devices._CUDA])


def test_auto_takes_the_cpu_when_no_frame_runs_on_the_gpu(cudnn_is_missing):
    model = SteeringModel(model_bytes(0.25), "auto")
    assert (model.device, model.steer(WHITE)) == ("cpu", 0.25)
    assert "CUDNN failure" in devices.why_no_cuda()


def test_the_gpu_is_blamed_for_its_faults_and_the_model_for_its_own(cudnn_is_missing):
    with pytest.raises(devices.NoCudaError, match="CUDNN failure"):
        SteeringModel(model_bytes(), "cuda")
    broken = model_proto()
    broken.graph.node[0].op_type = "Nonsense"
    with pytest.raises(BadModelError, match="Nonsense"):
        SteeringModel(broken.SerializeToString(), "cuda")
