import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from onnx import helper, numpy_helper

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.recording.frames import FRAME_SHAPE
from tests.support.models import model_proto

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
