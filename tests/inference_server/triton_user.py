"""What a user of Triton's client would do, against a model that steers by brightness."""

import sys

import numpy as np
import pytest
import simplejpeg
from tritonclient.grpc import InferenceServerClient, InferenceServerException, InferInput

client = InferenceServerClient(sys.argv[1])


def infer(values, datatype, model="steering"):
    tensor = InferInput("image", list(values.shape), datatype)
    tensor.set_data_from_numpy(values)
    return client.infer(model, [tensor]).as_numpy("steering")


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
print("all answers are right")
