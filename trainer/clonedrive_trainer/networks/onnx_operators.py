"""ONNX operators in torch: those that a steering network has after its first learned layer.

Each takes the node's attributes, and then its inputs. An input that is left out is None.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from onnx import TensorProto
from torch import Tensor
from torch.nn import functional

from clonedrive_trainer.graphs.padding import Pads, reach_of, same_pads

Attributes = dict[str, Any]

_SELU_ALPHA = 1.6732632423543772
_SELU_GAMMA = 1.0507009873554805
_TYPES = {
    TensorProto.INT64: torch.int64,
    TensorProto.INT32: torch.int32,
    TensorProto.BOOL: torch.bool,
}
_PAD_MODES = {b"reflect": "reflect", b"edge": "replicate", b"wrap": "circular"}


def _reach(given: Attributes, kernel: Sequence[int]) -> list[int]:
    """The rows and columns that a kernel spans."""
    return reach_of(kernel, given.get("dilations", (1, 1)))


def _pads(given: Attributes, x: Tensor, kernel: Sequence[int]) -> Pads:
    rule = given.get("auto_pad", b"NOTSET")
    if not rule.startswith(b"SAME"):
        top, left, bottom, right = given.get("pads", [0] * 4)
        return left, right, top, bottom
    strides = given.get("strides", (1, 1))
    left, right, top, bottom = same_pads(x.shape[2:], _reach(given, kernel), strides)
    return (right, left, bottom, top) if rule == b"SAME_LOWER" else (left, right, top, bottom)


def _overhang(given: Attributes, x: Tensor, pads: Pads) -> Pads:
    """Return the extra padding of a pool.

    With `ceil_mode`, a last window may pass the padding, unless it would also start in that.
    """
    if not given.get("ceil_mode"):
        return 0, 0, 0, 0
    left, right, top, bottom = pads
    reaches = _reach(given, given["kernel_shape"])
    extras = []
    for axis, (before, after) in enumerate([(top, bottom), (left, right)]):
        size = x.shape[2 + axis]
        step = given.get("strides", (1, 1))[axis]
        last_start = math.ceil((before + size + after - reaches[axis]) / step) * step
        if last_start >= before + size:
            last_start -= step
        extras.append(last_start + reaches[axis] - (before + size + after))
    return 0, extras[1], 0, extras[0]


def _padded(x: Tensor, pads: Sequence[int], value: float = 0.0) -> Tensor:
    return functional.pad(x, pads, value=value) if any(pads) else x


def _conv(given: Attributes, x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    return functional.conv2d(
        _padded(x, _pads(given, x, kernel.shape[2:])),
        kernel,
        bias,
        stride=given.get("strides", 1),
        dilation=given.get("dilations", 1),
        groups=given.get("group", 1),
    )


def _max_pool(given: Attributes, x: Tensor) -> Tensor:
    kernel = given["kernel_shape"]
    pads = _pads(given, x, kernel)
    padded = _padded(_padded(x, pads, -math.inf), _overhang(given, x, pads), -math.inf)
    pooled: Tensor = functional.max_pool2d(
        padded, kernel, given.get("strides", 1), dilation=given.get("dilations", 1)
    )
    return pooled


def _average_pool(given: Attributes, x: Tensor) -> Tensor:
    kernel = given["kernel_shape"]
    pads = _pads(given, x, kernel)

    def sums(of: Tensor, pad_value: float) -> Tensor:
        padded = _padded(_padded(of, pads, pad_value), _overhang(given, x, pads))
        if "dilations" not in given:
            return functional.avg_pool2d(padded, kernel, given.get("strides", 1))
        channels = of.shape[1]
        ones = of.new_ones(channels, 1, *kernel)
        steps = given.get("strides", 1)
        return functional.conv2d(
            padded, ones, stride=steps, dilation=given["dilations"], groups=channels
        )

    return sums(x, 0) / sums(torch.ones_like(x[:1, :1]), given.get("count_include_pad", 0))


def _gemm(given: Attributes, x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    left = x.T if given.get("transA") else x
    right = weight.T if given.get("transB") else weight
    product: Tensor = given.get("alpha", 1) * left @ right
    return product if bias is None else product + given.get("beta", 1) * bias


def _batch_norm(given: Attributes, x: Tensor, gain: Tensor, bias: Tensor, *seen: Tensor) -> Tensor:
    return functional.batch_norm(x, seen[0], seen[1], gain, bias, eps=given.get("epsilon", 1e-5))


def _layer_norm(given: Attributes, x: Tensor, gain: Tensor, bias: Tensor | None = None) -> Tensor:
    shape = x.shape[given.get("axis", -1) :]
    scaled = functional.layer_norm(x, shape, eps=given.get("epsilon", 1e-5)) * gain
    return scaled if bias is None else scaled + bias


def _group_norm(given: Attributes, x: Tensor, gain: Tensor, bias: Tensor) -> Tensor:
    """Apply group norm.

    With no groups it is instance norm. Before opset 21, a gain is for a whole group.
    """
    channels = x.shape[1]
    gain, bias = (tensor.repeat_interleave(channels // len(tensor)) for tensor in (gain, bias))
    groups = given.get("num_groups", channels)
    return functional.group_norm(x, groups, gain, bias, given.get("epsilon", 1e-5))


def _flatten(given: Attributes, x: Tensor) -> Tensor:
    return x.reshape(math.prod(x.shape[: given.get("axis", 1)]), -1)


def _reshape(_: Attributes, x: Tensor, shape: Tensor) -> Tensor:
    """A graph that was exported for one frame says 1 where we have many."""
    sizes = [size or x.shape[at] for at, size in enumerate(shape.tolist())]
    if sizes[:1] == [1] and x.is_floating_point():
        sizes[0] = len(x)
    return x.reshape(sizes)


def _squeeze(_: Attributes, x: Tensor, axes: Tensor | None = None) -> Tensor:
    """A bare one spares the frames' axis, which is there even if it was exported for one frame."""
    first = 1 if x.is_floating_point() else 0
    return x.squeeze(list(range(first, x.dim())) if axes is None else axes.tolist())


def _unsqueeze(_: Attributes, x: Tensor, axes: Tensor) -> Tensor:
    rank = x.dim() + axes.numel()
    for axis in sorted(axis % rank for axis in axes.flatten().tolist()):
        x = x.unsqueeze(axis)
    return x


def _pad(
    given: Attributes,
    x: Tensor,
    pads: Tensor,
    value: Tensor | None = None,
    axes: Tensor | None = None,
) -> Tensor:
    sides = [[0, 0] for _ in x.shape]
    padded_axes = range(x.dim()) if axes is None else axes.tolist()
    for axis, pair in zip(padded_axes, pads.view(2, -1).T.tolist(), strict=True):
        sides[axis] = pair
    last_axis_first = [side for pair in reversed(sides) for side in pair]
    if mode := _PAD_MODES.get(given.get("mode", b"")):
        return functional.pad(x, last_axis_first[: 2 * (x.dim() - 2)], mode)
    return _padded(x, last_axis_first, float(0 if value is None else value))


def _slice(
    _: Attributes,
    x: Tensor,
    starts: Tensor,
    ends: Tensor,
    axes: Tensor | None = None,
    steps: Tensor | None = None,
) -> Tensor:
    for at, axis in enumerate(range(len(starts)) if axes is None else axes.tolist()):
        window = slice(int(starts[at]), int(ends[at]), 1 if steps is None else int(steps[at]))
        kept = torch.tensor(range(x.shape[axis])[window], dtype=torch.int64, device=x.device)
        x = x.index_select(axis, kept)
    return x


def _reduce(how: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def reduce(given: Attributes, x: Tensor, axes: Tensor | None = None) -> Tensor:
        chosen = [] if axes is None else axes.tolist()
        if not chosen and given.get("noop_with_empty_axes"):
            return x
        return how(x, chosen or list(range(x.dim())), keepdim=bool(given.get("keepdims", 1)))

    return reduce


def _clip(
    _: Attributes, x: Tensor, low: Tensor | None = None, high: Tensor | None = None
) -> Tensor:
    return x if low is None and high is None else x.clamp(low, high)


def _divide(_: Attributes, x: Tensor, y: Tensor) -> Tensor:
    return x / y if x.is_floating_point() else x.div(y, rounding_mode="trunc")


def _gather(given: Attributes, x: Tensor, at: Tensor) -> Tensor:
    leading: list[Any] = [slice(None)] * (given.get("axis", 0) % x.dim())
    return x[(*leading, at)]


def _gelu(given: Attributes, x: Tensor) -> Tensor:
    return functional.gelu(x, approximate=given.get("approximate", b"none").decode())


def _hard_sigmoid(given: Attributes, x: Tensor) -> Tensor:
    line: Tensor = given.get("alpha", 0.2) * x + given.get("beta", 0.5)
    return line.clamp(0, 1)


def _selu(given: Attributes, x: Tensor) -> Tensor:
    gamma: float = given.get("gamma", _SELU_GAMMA)
    return gamma * functional.elu(x, given.get("alpha", _SELU_ALPHA))


def _shape(given: Attributes, x: Tensor) -> Tensor:
    return torch.tensor(x.shape[given.get("start", 0) : given.get("end")], device=x.device)


def _plain(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda _, *inputs: function(*inputs)


def _folded(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda _, *inputs: functools.reduce(function, inputs)


_SAME_NAME = "Abs Add Atan Erf Exp MatMul Mul Neg Pow Relu Sigmoid Sqrt Sub Tanh Where"
OPERATORS: dict[str, Callable[..., Tensor]] = {
    **{name: _plain(getattr(torch, name.lower())) for name in _SAME_NAME.split()},
    "AveragePool": _average_pool,
    "BatchNormalization": _batch_norm,
    "Cast": lambda given, x: x.to(_TYPES.get(given["to"], torch.float32)),
    "Clip": _clip,
    "Concat": lambda given, *parts: torch.cat(parts, given["axis"]),
    "Conv": _conv,
    "Div": _divide,
    "Dropout": lambda _, x, *unused: x,
    "Elu": lambda given, x: functional.elu(x, given.get("alpha", 1.0)),
    "Flatten": _flatten,
    "Gather": _gather,
    "Gelu": _gelu,
    "Gemm": _gemm,
    "GlobalAveragePool": lambda _, x: x.mean(list(range(2, x.dim())), keepdim=True),
    "GlobalMaxPool": lambda _, x: x.amax(list(range(2, x.dim())), keepdim=True),
    "Greater": _plain(torch.gt),
    "GroupNormalization": _group_norm,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": _plain(functional.hardswish),
    "Identity": lambda _, x: x,
    "InstanceNormalization": _group_norm,
    "LayerNormalization": _layer_norm,
    "LeakyRelu": lambda given, x: functional.leaky_relu(x, given.get("alpha", 0.01)),
    "Max": _folded(torch.maximum),
    "MaxPool": _max_pool,
    "Mean": lambda _, *parts: functools.reduce(torch.add, parts) / len(parts),
    "Min": _folded(torch.minimum),
    "Mish": _plain(functional.mish),
    "PRelu": lambda _, x, slope: torch.where(x > 0, x, slope * x),
    "Pad": _pad,
    "ReduceMax": _reduce(torch.amax),
    "ReduceMean": _reduce(torch.mean),
    "Reshape": _reshape,
    "Selu": _selu,
    "Shape": _shape,
    "Slice": _slice,
    "Softplus": _plain(functional.softplus),
    "Softsign": _plain(functional.softsign),
    "Squeeze": _squeeze,
    "Sum": _folded(torch.add),
    "Transpose": lambda given, x: x.permute(given.get("perm") or list(reversed(range(x.dim())))),
    "Unsqueeze": _unsqueeze,
}
