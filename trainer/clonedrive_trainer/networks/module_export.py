"""Writing a user's torch module as ONNX, and checking the result against the module."""

import io
import math
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any

import cv2
import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from clonedrive_core.model_file.devices import open_session
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.proving_ground.simulation.expert import expert_frames
from clonedrive_trainer.graphs.builder import OPSET

_TRACED_BATCH = 7  # No layer has this size, so it can be told where the trace has fixed it.
_CHECKED_BATCHES = (1, 3)
_TOLERANCE = 1e-3


def device_of(module: nn.Module) -> torch.device:
    return next((weight.device for weight in module.parameters()), torch.device("cpu"))


def module_as_onnx(module: nn.Module, shape: tuple[int, ...]) -> onnx.ModelProto:
    """Export by torch's tracer: its newer exporter needs two more packages, and many seconds."""
    file = io.BytesIO()
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.onnx.export(
                _Traceable(module).train(module.training),
                (torch.zeros(_TRACED_BATCH, *shape, device=device_of(module)),),
                file,  # type: ignore[arg-type]
                dynamo=False,
                opset_version=OPSET,
                input_names=["pictures"],
                dynamic_axes={"pictures": {0: "N"}},
            )
    except (RuntimeError, ValueError) as error:
        reason = one_line(str(error).partition("[Caused by")[0], 200)  # Then comes its whole graph.
        raise UserError(f"torch cannot write the network as ONNX: {reason}") from error
    model = onnx.load_model_from_string(file.getvalue())
    _free_the_batch_size(model.graph)
    _check(model, module, shape)
    return model


class _Traceable(nn.Module):
    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, pictures: Tensor) -> Any:
        with _PlainPooling():
            return self.module(pictures)


class _PlainPooling(TorchFunctionMode):
    """ONNX has no adaptive pooling, so this spells it out for the size that is traced."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        if name not in ("adaptive_avg_pool2d", "adaptive_max_pool2d") or args[1] in (1, (1, 1)):
            return func(*args, **kwargs or {})
        x, wanted = args[:2]
        sizes = (wanted, wanted) if isinstance(wanted, int) else wanted
        for axis, size in zip((-2, -1), sizes, strict=True):
            old = int(x.shape[axis])
            new = size or old
            spans = [(at * old // new, math.ceil((at + 1) * old / new)) for at in range(new)]
            if "max" in name:
                x = torch.cat([x.narrow(axis, a, b - a).amax(axis, True) for a, b in spans], axis)
                continue
            shares = x.new_tensor(
                [[(a <= at < b) / (b - a) for at in range(old)] for a, b in spans]
            )
            x = shares @ x if axis == -2 else x @ shares.T
        return x


def _free_the_batch_size(graph: onnx.GraphProto) -> None:
    """Let the graph take any batch size.

    `view(len(x), -1)` is traced with a fixed size. To Reshape, 0 means the input's own.
    """
    shapes = {node.input[1] for node in graph.node if node.op_type == "Reshape"}
    constants = [
        node for node in graph.node if node.op_type == "Constant" and node.output[0] in shapes
    ]
    for tensor in (node.attribute[0].t for node in constants):
        sizes = numpy_helper.to_array(tensor)
        if sizes[:1].tolist() == [_TRACED_BATCH]:
            tensor.CopyFrom(numpy_helper.from_array(np.array([0, *sizes[1:]], np.int64)))
    del graph.value_info[:]
    for output in graph.output:
        for batch in output.type.tensor_type.shape.dim[:1]:
            batch.dim_param = "N"


def _check(model: onnx.ModelProto, module: nn.Module, shape: tuple[int, ...]) -> None:
    """A trace keeps only the path that its own input took, so others must be tried."""
    session = open_session(model.SerializeToString())
    was_training = module.training
    try:
        for count in _CHECKED_BATCHES:
            pictures = _road_pictures(count, shape)
            # cuDNN's convolutions use TF32, whose three digits would take most of the tolerance.
            with torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
                expected = module.eval()(torch.from_numpy(pictures).to(device_of(module)))
            answer = session.run(None, {"pictures": pictures})[0]
            np.testing.assert_allclose(
                answer.ravel(), expected.cpu().ravel(), _TOLERANCE, _TOLERANCE
            )
    except Exception as error:  # ONNX Runtime's errors share no narrower class.
        raise UserError(
            f"as ONNX, the network answers a batch of {count} otherwise than it does itself. Its"
            " `forward` probably branches on a value, or on the batch's size"
        ) from error
    finally:
        module.train(was_training)


def _road_pictures(count: int, shape: tuple[int, ...]) -> np.ndarray:
    is_channels_first = shape[0] in (1, 3)
    channels, height, width = shape if is_channels_first else (shape[2], *shape[:2])
    frames = islice(expert_frames("winding", 20, 0.1, every=12), count)
    pictures = np.stack([cv2.resize(frame, (width, height))[..., :channels] for frame in frames])
    ordered = pictures.transpose(0, 3, 1, 2) if is_channels_first else pictures
    return np.ascontiguousarray(ordered / 255, np.float32)
