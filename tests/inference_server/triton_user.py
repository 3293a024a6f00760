"""What a user of Triton's client would do, against a model that steers by brightness."""

import queue
import sys

import numpy as np
import pytest
import simplejpeg
from tritonclient.grpc import InferenceServerClient, InferenceServerException, InferInput

client = InferenceServerClient(sys.argv[1])


def inputs_of(values, datatype, name="image"):
    tensor = InferInput(name, list(values.shape), datatype)
    tensor.set_data_from_numpy(values)
    return [tensor]


def infer(values, datatype, model="steering", name="image"):
    return client.infer(model, inputs_of(values, datatype, name)).as_numpy("steering")


assert client.is_server_live()
assert client.is_server_ready()
assert client.is_model_ready("steering")
assert not client.is_model_ready("other")
assert client.get_server_metadata().name == "clonedrive"
assert client.get_model_metadata("steering").inputs[0].datatype == "BYTES"

frames = np.stack([np.full((160, 320, 3), level, np.uint8) for level in (51, 204)])
jpegs = np.array([simplejpeg.encode_jpeg(frame) for frame in frames], dtype=object)
for steering in (infer(jpegs, "BYTES"), infer(jpegs[:, None], "BYTES"), infer(frames, "UINT8")):
    np.testing.assert_allclose(steering, [[0.2], [0.8]], atol=0.005)
with pytest.raises(InferenceServerException, match="NOT_FOUND"):
    infer(jpegs, "BYTES", model="other")
with pytest.raises(InferenceServerException, match="INVALID_ARGUMENT"):
    infer(frames.astype(np.float32), "FP32")
assert client.get_model_config("steering").config.input[0].name == "image"
assert client.is_model_ready("bundled")
assert infer(jpegs, "BYTES", model="bundled").max() < 0.79
assert infer(np.repeat(frames, 32, axis=0), "UINT8").shape == (64, 1)
with pytest.raises(InferenceServerException, match="one input, image"):
    infer(jpegs, "BYTES", name="input_1")

pixels = client.get_model_metadata("steering:pixels")
assert (pixels.platform, pixels.inputs[0].datatype) == ("onnx_onnxv1", "UINT8")
assert client.get_model_config("steering:pixels").config.max_batch_size == 64

answers = queue.SimpleQueue()
client.start_stream(lambda result, error: answers.put(error or result.as_numpy("steering")))
client.async_stream_infer("steering:pixels", inputs_of(frames, "UINT8"))
np.testing.assert_allclose(answers.get(timeout=30), [[0.2], [0.8]], atol=0.005)
client.async_stream_infer("other", inputs_of(frames, "UINT8"))
assert "no such model" in str(answers.get(timeout=30))
client.stop_stream()
print("all answers are right")
