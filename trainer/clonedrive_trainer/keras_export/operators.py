"""Each ONNX operator as Keras layers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.graphs.padding import reach_of, same_pads
from clonedrive_trainer.keras_export.values import Value, merged

_ACTIVATIONS = ("Relu", "Selu", "Sigmoid", "Softplus", "Softsign", "Tanh")
_MERGES = {"Add": "Add", "Sub": "Subtract", "Mul": "Multiply", "Max": "Maximum", "Min": "Minimum"}


class Node(NamedTuple):
    operator: str
    inputs: list[Any]
    """Each a `Value`, a constant array, or None if it is left out."""
    given: dict[str, Any]
    shape: tuple[int, ...]
    """Of its output in the graph, for one frame."""
    is_only_reader: bool
    """Of its first input."""
    apply: Callable[[np.ndarray], np.ndarray]
    """Runs it on another first input."""

    @property
    def x(self) -> Value:
        first: Value = self.inputs[0]
        return first

    @property
    def image_shape(self) -> tuple[int, ...]:
        _, channels, height, width = self.shape
        return height, width, channels

    def constant(self, at: int) -> Any:
        value = self.inputs[at] if at < len(self.inputs) else None
        self.require(not isinstance(value, Value))
        return value

    def require(self, condition: object) -> None:
        if not condition:
            raise UserError(f"its {self.operator} is used in a way that no Keras layer matches")


def convert(node: Node) -> Value:
    if node.operator not in _CONVERTERS:
        raise UserError(f"no built-in Keras layer does its {node.operator[:40]}")
    node.require(isinstance(node.x, Value) or node.operator in (*_MERGES, "MatMul"))
    return _CONVERTERS[node.operator](node)


def _activated(node: Node, name: str) -> Value:
    """Inside the layer before, as people write it, if nothing else reads that layer."""
    x = node.x
    source = x.source
    can_join = source.kind in ("Conv2D", "Dense") and "activation" not in source.config
    if can_join and x.is_plain and node.is_only_reader:
        result = replace(x, source=replace(source, config=source.config | {"activation": name}))
    else:
        result = x.then("Activation", activation=name)
    return replace(result, is_never_negative=name == "relu")


def _elu(node: Node) -> Value:
    alpha = node.given.get("alpha", 1.0)
    return _activated(node, "elu") if alpha == 1 else node.x.then("ELU", alpha=alpha)


def _gelu(node: Node) -> Value:
    node.require(node.given.get("approximate", b"none") == b"none")
    return _activated(node, "gelu")


def _leaky(x: Value, slopes: np.ndarray) -> Value:
    shared = [axis for axis, size in enumerate(slopes.shape, 1) if size == 1]
    return x.then("PReLU", weights={"alpha": slopes}, shared_axes=shared or None)


def _leaky_relu(node: Node) -> Value:
    slope = node.given.get("alpha", 0.01)
    node.require(slope >= 0)
    return node.x.then("LeakyReLU", alpha=slope)


def _abs(node: Node) -> Value:
    return replace(_leaky(node.x, node.x.aligned(np.array(-1))), is_never_negative=True)


def _clip(node: Node) -> Value:
    low, high = (None if bound is None else float(bound) for bound in map(node.constant, (1, 2)))
    return node.x.clipped(low, high)


def _hard_sigmoid(node: Node) -> Value:
    return node.x.scaled(node.given.get("alpha", 0.2), node.given.get("beta", 0.5)).clipped(0, 1)


def _hard_swish(node: Node) -> Value:
    return merged("Multiply", [node.x, node.x.scaled(1 / 6, 0.5).clipped(0, 1)])


def _elementwise(node: Node) -> Value:
    values = [value for value in node.inputs if isinstance(value, Value)]
    if len(values) == len(node.inputs):
        return merged(_MERGES[node.operator], values) if len(values) > 1 else values[0]
    node.require(len(node.inputs) == 2)
    (x,) = values
    constant = x.aligned(node.inputs[1] if x is node.x else node.inputs[0])
    match node.operator:
        case "Add":
            return x.scaled(offset=constant)
        case "Mul":
            return x.scaled(gain=constant)
        case "Sub":
            return x.scaled(offset=-constant) if x is node.x else x.scaled(-1, constant)
    node.require(constant.size == 1)
    limit = constant.item()
    return x.clipped(limit, None) if node.operator == "Max" else x.clipped(None, limit)


def _divide(node: Node) -> Value:
    divisor = node.inputs[1]
    if isinstance(divisor, Value):
        return merged("Multiply", [node.x, divisor.reciprocal()])
    return node.x.scaled(gain=1 / node.x.aligned(divisor))


def _concat(node: Node) -> Value:
    node.require(all(isinstance(operand, Value) for operand in node.inputs))
    if len(node.inputs) == 1:
        return node.x
    axis = node.x.keras_axis(node.given["axis"])
    shape = list(node.x.shape)
    shape[axis - 1] = sum(operand.shape[axis - 1] for operand in node.inputs)
    return merged("Concatenate", node.inputs, tuple(shape), axis=axis)


def _padded(node: Node, kernel: list[int], zeros_will_do: bool) -> tuple[Value, str]:
    """The input, with any padding that Keras cannot name; and the name of the rest."""
    x = node.x
    node.require(x.is_channels_first and not node.given.get("ceil_mode"))
    left, right, top, bottom = same_pads(x.shape[:2], kernel, node.given.get("strides", (1, 1)))
    pads = node.given.get("pads", [0] * 4)
    rule = node.given.get("auto_pad", b"")
    node.require(rule != b"SAME_LOWER")
    is_same = rule == b"SAME_UPPER" or (any(pads) and pads == [top, left, bottom, right])
    if is_same and not node.given.get("count_include_pad"):
        return x, "same"
    if not any(pads):
        return x, "valid"
    node.require(zeros_will_do)
    return _with_zeros(x, *pads), "valid"


def _with_zeros(x: Value, top: int, left: int, bottom: int, right: int) -> Value:
    height, width, channels = x.shape
    shape = top + height + bottom, left + width + right, channels
    return x.then("ZeroPadding2D", shape, padding=[[top, bottom], [left, right]])


def _conv(node: Node) -> Value:
    node.require(len(node.shape) == 4)
    kernel = node.constant(1).transpose(2, 3, 1, 0)
    bias = node.constant(2)
    spread = node.given.get("dilations", [1, 1])
    x, padding = _padded(node, reach_of(kernel.shape[:2], spread), zeros_will_do=True)
    config = {
        "kernel_size": kernel.shape[:2],
        "strides": node.given.get("strides", [1, 1]),
        "dilation_rate": spread,
        "padding": padding,
        "use_bias": bias is not None,
    }
    biases = {} if bias is None else {"bias": bias}
    groups = node.given.get("group", 1)
    if groups == x.shape[-1] > 1 and len(set(config["strides"])) == 1:
        kernel = kernel.reshape(*kernel.shape[:2], groups, -1)
        weights = {"depthwise_kernel": kernel} | biases
        config["depth_multiplier"] = kernel.shape[-1]
        return x.then("DepthwiseConv2D", node.image_shape, weights, **config)
    weights = {"kernel": _ungrouped(kernel, groups)} | biases
    return x.then("Conv2D", node.image_shape, weights, filters=kernel.shape[-1], **config)


def _ungrouped(kernel: np.ndarray, groups: int) -> np.ndarray:
    """Return a grouped kernel with zeros between the groups, as Keras 2 has none on a CPU."""
    _, _, inputs, outputs = kernel.shape
    group_of_input = np.arange(inputs * groups) // inputs
    group_of_output = np.arange(outputs) // (outputs // groups)
    return np.asarray(
        np.tile(kernel, (1, 1, groups, 1)) * (group_of_input[:, None] == group_of_output)
    )


def _pool(node: Node) -> Value:
    node.require(len(node.shape) == 4 and set(node.given.get("dilations", [1])) == {1})
    is_max = node.operator == "MaxPool"
    zeros_will_do = bool(node.given.get("count_include_pad"))
    if is_max:
        zeros_will_do = node.x.is_never_negative and node.x.is_plain
    kernel = node.given["kernel_shape"]
    x, padding = _padded(node, kernel, zeros_will_do)
    kind = "MaxPooling2D" if is_max else "AveragePooling2D"
    steps = node.given.get("strides", [1, 1])
    return x.then(kind, node.image_shape, pool_size=kernel, strides=steps, padding=padding)


def _reduce(node: Node) -> Value:
    x = node.x
    axes = [2, 3] if node.operator.startswith("Global") else node.constant(1)
    node.require(x.is_channels_first and axes is not None)
    reduced = {int(axis) % 4 for axis in axes}
    is_max = "Max" in node.operator
    node.require(reduced == {2, 3} or (reduced == {1, 2, 3} and not is_max))
    channels = x.shape[-1]
    result = x.then("GlobalMaxPooling2D" if is_max else "GlobalAveragePooling2D", (channels,))
    if 1 in reduced:
        result = result.dense(np.full((channels, 1), 1 / channels))
    if len(node.shape) == 4:
        result = result.as_image()
    return replace(result, is_never_negative=x.is_never_negative and x.is_plain)


def _gemm(node: Node) -> Value:
    node.require(len(node.x.shape) == 1 and not node.given.get("transA"))
    kernel = node.given.get("alpha", 1) * node.constant(1)
    kernel = kernel.T if node.given.get("transB") else kernel
    bias = node.constant(2)
    if bias is not None:
        bias = node.given.get("beta", 1) * np.broadcast_to(bias.ravel(), kernel.shape[1:])
    return node.x.dense(kernel, bias)


def _matmul(node: Node) -> Value:
    if not isinstance(node.inputs[0], Value):  # A resize of the rows.
        matrix, image = node.inputs
        node.require(image.is_channels_first and matrix.ndim == 2)
        resized: Value = image.resampled(1, matrix.T)
        return resized
    kernel = node.constant(1)
    node.require(kernel.ndim == 2)
    return node.x.resampled(2, kernel) if node.x.is_channels_first else node.x.dense(kernel)


def _batch_norm(node: Node) -> Value:
    node.require(node.x.is_channels_first or len(node.x.shape) == 1)
    names = ("gamma", "beta", "moving_mean", "moving_variance")
    weights = {name: node.constant(at) for at, name in enumerate(names, 1)}
    return node.x.then("BatchNormalization", None, weights, epsilon=node.given.get("epsilon", 1e-5))


def _layer_norm(node: Node) -> Value:
    gain = node.constant(1)
    bias = node.constant(2)
    node.require(not node.x.is_channels_first and gain.shape == node.x.shape[-1:])
    weights = {"gamma": gain, "beta": np.zeros_like(gain) if bias is None else bias}
    return node.x.then("LayerNormalization", None, weights, epsilon=node.given.get("epsilon", 1e-5))


def _transpose(node: Node) -> Value:
    x = node.x
    order = node.given.get("perm", [])
    node.require(len(order) == 4 and order[0] == 0)
    if order == ([0, 2, 3, 1] if x.is_channels_first else [0, 3, 1, 2]):  # To the other layout.
        return replace(x, is_channels_first=not x.is_channels_first)
    first, second, third = map(x.keras_axis, order[1:])
    if x.is_channels_first:
        return x.permuted(second, third, first)
    return x.permuted(first, second, third)


def _reshape(node: Node) -> Value:
    size = math.prod(node.shape)
    if size in (1, *node.shape[-1:]) and len(node.shape) <= 2:
        return node.x.flattened()
    node.require(node.shape == (1, size, 1, 1))
    return node.x.flattened().as_image()


def _slice(node: Node) -> Value:
    x = node.x
    starts, ends, axes, steps = map(node.constant, (1, 2, 3, 4))
    node.require(len(x.shape) == 3 and axes is not None and (steps is None or set(steps) == {1}))
    shape = list(x.shape)
    margins = [[0, 0], [0, 0]]
    for start, end, onnx_axis in zip(starts, ends, axes, strict=True):
        axis = x.keras_axis(onnx_axis) - 1
        node.require(axis in (0, 1))
        kept = range(shape[axis])[start:end]
        margins[axis] = [kept.start, shape[axis] - kept.stop]
        shape[axis] = len(kept)
    return x if tuple(shape) == x.shape else x.then("Cropping2D", tuple(shape), cropping=margins)


def _gather(node: Node) -> Value:
    """Picks the steering from several outputs."""
    node.require(len(node.x.shape) == 1 and node.given.get("axis") in (1, -1))
    return node.x.dense(np.eye(node.x.shape[0])[:, node.constant(1).ravel()])


def _pad(node: Node) -> Value:
    pads = node.constant(1).tolist()
    node.require(node.x.is_channels_first and len(pads) == 8 and not any(pads[:2] + pads[4:6]))
    if node.given.get("mode", b"constant") != b"constant":
        return _by_matrices(node)
    node.require(not node.constant(2) and min(pads) >= 0)
    return _with_zeros(node.x, *pads[2:4], *pads[6:])


def _resize(node: Node) -> Value:
    """Keras has a Resizing layer only from 2.6."""
    node.require(node.x.is_channels_first)
    return _by_matrices(node)


def _by_matrices(node: Node) -> Value:
    """Express an operator as a matrix for the rows and one for the columns.

    For what treats rows and columns apart. Each matrix is found by showing it single lines.
    """
    x = node.x
    height, width, channels = x.shape

    def answer_to(picture: np.ndarray) -> np.ndarray:
        frames = np.broadcast_to(picture, (1, channels, height, width)).astype(np.float32)
        return np.asarray(node.apply(frames)[0, 0])

    rows = np.array([answer_to(line[:, None])[:, 0] for line in np.eye(height)])
    columns = np.array([answer_to(line)[0] for line in np.eye(width)])
    return x.resampled(1, rows).resampled(2, columns)


def _unchanged(node: Node) -> Value:
    return node.x


_CONVERTERS: dict[str, Callable[[Node], Value]] = {
    **dict.fromkeys(_ACTIVATIONS, lambda node: _activated(node, node.operator.lower())),
    **dict.fromkeys(_MERGES, _elementwise),
    **dict.fromkeys(("Flatten", "Reshape", "Squeeze", "Unsqueeze"), _reshape),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool", "ReduceMax", "ReduceMean"), _reduce),
    # Rounding and casting only come in where an image is made bytes again.
    **dict.fromkeys(("Cast", "Dropout", "Identity", "Round"), _unchanged),
    "Abs": _abs,
    "AveragePool": _pool,
    "BatchNormalization": _batch_norm,
    "Clip": _clip,
    "Concat": _concat,
    "Conv": _conv,
    "Div": _divide,
    "Elu": _elu,
    "Gather": _gather,
    "Gelu": _gelu,
    "Gemm": _gemm,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": _hard_swish,
    "LayerNormalization": _layer_norm,
    "LeakyRelu": _leaky_relu,
    "MatMul": _matmul,
    "MaxPool": _pool,
    "Mean": lambda node: merged("Average", node.inputs),
    "Neg": lambda node: node.x.scaled(-1),
    "PRelu": lambda node: _leaky(node.x, node.x.aligned(node.constant(1))),
    "Pad": _pad,
    "Resize": _resize,
    "Slice": _slice,
    "Transpose": _transpose,
}
