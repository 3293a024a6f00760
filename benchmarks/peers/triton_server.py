"""Triton through PyTriton: JPEG in, steering out. Arguments: a gRPC port, a model, instances."""

import sys
from collections.abc import Callable

import cv2
import numpy as np
import onnxruntime
from pytriton.decorators import batch
from pytriton.model_config import ModelConfig, Tensor
from pytriton.triton import Triton, TritonConfig


def instance(model: str) -> Callable[..., object]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)

    def infer(image: np.ndarray) -> dict[str, np.ndarray]:
        jpegs = (np.frombuffer(jpeg, np.uint8) for jpeg in image[:, 0])
        frames = [np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR_RGB)) for jpeg in jpegs]
        return {"steering": session.run(None, {"image": np.stack(frames)})[0]}

    batched: Callable[..., object] = batch(infer)
    return batched


def serve(port: int, model: str, instances: int) -> None:
    config = TritonConfig(
        grpc_address="127.0.0.1", grpc_port=port, allow_http=False, allow_metrics=False
    )
    with Triton(config=config) as triton:
        triton.bind(
            model_name="steering",
            infer_func=[instance(model) for _ in range(instances)],
            inputs=[Tensor(name="image", dtype=object, shape=(1,))],
            outputs=[Tensor(name="steering", dtype=np.float32, shape=(1,))],
            config=ModelConfig(max_batch_size=8),
        )
        triton.serve()


if __name__ == "__main__":
    serve(int(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
