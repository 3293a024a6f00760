"""Each Keras layer as ONNX nodes. Where Keras 1 spells a key differently, both are tried."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.graphs.builder import Chain, floats, integers
from clonedrive_trainer.graphs.padding import reach_of, same_pads
from clonedrive_trainer.graphs.resizing import TF2_METHODS, add_resize
from clonedrive_trainer.importing.keras.topology import KerasLayer
from clonedrive_trainer.importing.steps import Traced, Transform, calculate

_ACTIVATIONS = {
    "relu": "Relu",
    "elu": "Elu",
    "selu": "Selu",
    "tanh": "Tanh",
    "sigmoid": "Sigmoid",
    "softsign": "Softsign",
    "softplus": "Softplus",
}
_ONLY_IN_TRAINING = (
    "AlphaDropout",
    "Dropout",
    "GaussianDropout",
    "GaussianNoise",
    "Identity",
    "InputLayer",
    "SpatialDropout2D",
    # Keras's augmenting layers. RandomCrop is not one of them: it crops when driving too.
    "RandomBrightness",
    "RandomColorDegeneration",
    "RandomColorJitter",
    "RandomContrast",
    "RandomErasing",
    "RandomFlip",
    "RandomGaussianBlur",
    "RandomGrayscale",
    "RandomHeight",
    "RandomHue",
    "RandomInvert",
    "RandomPerspective",
    "RandomPosterization",
    "RandomRotation",
    "RandomSaturation",
    "RandomSharpness",
    "RandomShear",
    "RandomTranslation",
    "RandomWidth",
    "RandomZoom",
)
_MERGES = {
    "add": "Add",
    "addv2": "Add",
    "sum": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "mul": "Mul",
    "average": "Mean",
    "ave": "Mean",
    "maximum": "Max",
    "max": "Max",
    "minimum": "Min",
    "concatenate": "Concat",
    "concat": "Concat",
}
_SIGNS = {"add": "+", "addv2": "+", "subtract": "-", "multiply": "*"}
_SIGNS |= dict.fromkeys(("divide", "truediv", "truedivide"), "/")
_AXIS_OF_KERAS_AXIS = (0, 2, 3, 1)  # Its images are channels-last, and ours channels-first.


class Value(NamedTuple):
    name: str
    is_flat: bool


def add_layer(chain: Chain, layer: KerasLayer, *others: Value) -> None:
    """The tip feeds it, and so do `others` where branches meet."""
    if others and (merge := _MERGES.get(_operation(layer))):
        _merge(chain, layer, merge, others)
    elif _get(layer, "data_format", "dim_ordering") in ("channels_first", "th"):
        raise UserError(f"its {layer} is channels-first, which is unsupported")
    elif layer.kind in _CONVERTERS:
        _CONVERTERS[layer.kind](chain, layer)
    elif layer.kind not in _ONLY_IN_TRAINING:
        raise UserError(f"its {layer} is unsupported")


def _merge(chain: Chain, layer: KerasLayer, operator: str, others: Sequence[Value]) -> None:
    values = [Value(chain.tip, chain.is_flat), *others]
    chain.is_flat = all(value.is_flat for value in values)
    # Beside an image, a flat value holds a number for each channel.
    first, *rest = (
        chain.aside("Unsqueeze", integers(2, 3), start=name) if is_flat != chain.is_flat else name
        for name, is_flat in values
    )
    chain.tip = first
    if operator == "Concat":
        axis = _get(layer, "axis", "concat_axis", default=-1)
        chain.add("Concat", *rest, axis=1 if chain.is_flat else _AXIS_OF_KERAS_AXIS[axis])
        return
    for other in rest:  # Two at a time: ONNX's Mean and Sum do not always broadcast.
        chain.add("Add" if operator == "Mean" else operator, other)
    if operator == "Mean":
        chain.add("Mul", floats(1 / len(values)))


def arithmetic_of(layer: KerasLayer) -> tuple[Transform, ...]:
    """Return the steps of `x / 255` and its like, written with no Lambda. Empty otherwise."""
    sign = _SIGNS.get(_operation(layer))
    operands = layer.operands
    if (
        not sign
        or sum(isinstance(operand, float) for operand in operands) != 1
        or len(operands) != 2
    ):
        return ()
    result: Traced = calculate(sign, *(n if isinstance(n, float) else Traced() for n in operands))
    return result.steps


def _operation(layer: KerasLayer) -> str:
    key = {"Merge": "mode", "TFOpLambda": "function"}.get(layer.kind)
    return str(layer.config[key] if key else layer.kind).rpartition(".")[2].lower()


def is_flattening(layer: KerasLayer) -> bool:
    return layer.kind == "Flatten" or layer.kind.startswith("Global")


def _get(layer: KerasLayer, *keys: str, default: Any = None) -> Any:
    return next((layer.config[key] for key in keys if layer.config.get(key) is not None), default)


def _pads(
    chain: Chain, layer: KerasLayer, kernel: Sequence[int], steps: Sequence[int]
) -> list[int]:
    """Return explicit pads: where a stride is wider than its kernel, ONNX's SAME is negative."""
    if not {"valid": False, "same": True}[_get(layer, "padding", "border_mode", default="valid")]:
        return [0, 0, 0, 0]
    size = chain.shape()[2:] if max(steps) > 1 else (1, 1)  # With no stride, any size will do.
    left, right, top, bottom = same_pads(size, kernel, steps)
    return [top, left, bottom, right]


def _per_channel(values: np.ndarray) -> np.ndarray:
    return floats(values.transpose(2, 0, 1) if values.ndim == 3 else values)


def _activation(chain: Chain, layer: KerasLayer) -> None:
    name = _get(layer, "activation", default="linear")
    if not isinstance(name, str) or name not in (*_ACTIVATIONS, "gelu", "linear"):
        raise UserError(f"the activation {name!r:.40} of its {layer} is unsupported")
    if name == "gelu":
        _gelu(chain)
    elif name != "linear":
        chain.add(_ACTIVATIONS[name])


def _gelu(chain: Chain) -> None:
    """Spelt out, as ONNX has the operator only from opset 20."""
    x = chain.tip
    chain.add("Div", floats(math.sqrt(2)))
    chain.add("Erf")
    chain.add("Add", floats(1))
    chain.add("Mul", x)
    chain.add("Mul", floats(0.5))


def _convolution(chain: Chain, layer: KerasLayer) -> None:
    kernel, *bias = layer.weights
    if layer.kind.startswith("Separable"):
        pointwise, *bias = bias
        _convolve(chain, layer, kernel, [], is_depthwise=True)
        chain.add("Conv", floats(pointwise.transpose(3, 2, 0, 1)), *bias)
    else:
        _convolve(chain, layer, kernel, bias, is_depthwise=layer.kind == "DepthwiseConv2D")
    _activation(chain, layer)


def _convolve(
    chain: Chain, layer: KerasLayer, kernel: np.ndarray, bias: list[np.ndarray], is_depthwise: bool
) -> None:
    dilations = _get(layer, "dilation_rate", default=[1, 1])
    groups = _get(layer, "groups", default=1)
    if is_depthwise:
        groups = kernel.shape[2]
        kernel = kernel.reshape(*kernel.shape[:2], 1, -1)
    strides = _get(layer, "strides", "subsample")
    chain.add(
        "Conv",
        floats(kernel.transpose(3, 2, 0, 1)),
        *bias,
        strides=strides,
        dilations=dilations,
        pads=_pads(chain, layer, reach_of(kernel.shape[:2], dilations), strides),
        group=groups,
    )


def _dense(chain: Chain, layer: KerasLayer) -> None:
    kernel, *bias = layer.weights
    if chain.is_flat:
        chain.add("Gemm", kernel, *bias)
    else:  # It mixes the channels of each pixel.
        chain.add("Conv", floats(kernel.T[..., np.newaxis, np.newaxis]), *bias)
    _activation(chain, layer)


def _pooling(chain: Chain, layer: KerasLayer) -> None:
    kernel = layer.config["pool_size"]
    strides = _get(layer, "strides", "pool_size")
    chain.add(
        "MaxPool" if layer.kind.startswith("Max") else "AveragePool",
        kernel_shape=kernel,
        strides=strides,
        pads=_pads(chain, layer, kernel, strides),
    )


def _flatten(chain: Chain, layer: KerasLayer) -> None:
    if not chain.is_flat:
        chain.add("Transpose", perm=[0, 2, 3, 1])  # Keras flattens height, width, then channel.
        chain.add("Flatten")
        chain.is_flat = True


def _permute(chain: Chain, layer: KerasLayer) -> None:
    if not chain.is_flat:
        rows, columns, channels = (_AXIS_OF_KERAS_AXIS[axis] for axis in layer.config["dims"])
        chain.add("Transpose", perm=[0, channels, rows, columns])


def _reshape(chain: Chain, layer: KerasLayer) -> None:
    shape = layer.config["target_shape"]
    is_one_pixel = len(shape) == 3 and list(shape[:2]) == [1, 1]
    if len(shape) != 1 and not is_one_pixel:
        raise UserError(f"its {layer} makes neither a row nor one pixel, which is unsupported")
    _flatten(chain, layer)
    if is_one_pixel:
        chain.add("Unsqueeze", integers(2, 3))
        chain.is_flat = False


def _global_pooling(chain: Chain, layer: KerasLayer) -> None:
    chain.is_flat = not _get(layer, "keepdims")
    operator = "ReduceMax" if "Max" in layer.kind else "ReduceMean"
    chain.add(operator, integers(2, 3), keepdims=int(not chain.is_flat))


def _batch_normalisation(chain: Chain, layer: KerasLayer) -> None:
    *learned, mean, variance = layer.weights
    axes = np.ravel(_get(layer, "axis", default=-1)).tolist()
    if _get(layer, "mode", default=0) != 0:
        raise UserError(f"its {layer} stores no statistics, so its answer depends on the batch")
    gamma = learned.pop(0) if _get(layer, "scale", default=True) else np.ones_like(mean)
    beta = learned.pop(0) if _get(layer, "center", default=True) else np.zeros_like(mean)
    gain = gamma / np.sqrt(variance + layer.config["epsilon"])
    shape = [1] * (2 if chain.is_flat else 4)
    sizes = [n for n in mean.shape if n > 1] or [1]
    for axis, size in zip(sorted(axis % len(shape) for axis in axes), sizes, strict=True):
        shape[axis] = size
    chain.scale(*(_per_channel(values.reshape(shape[1:])) for values in (gain, beta - gain * mean)))


def _layer_normalisation(chain: Chain, layer: KerasLayer) -> None:
    is_usual = len(layer.weights) == 2 and not _get(layer, "rms_scaling")
    if not (chain.is_flat and is_usual):
        raise UserError(f"its {layer} is unsupported, unless it is the usual one after a Flatten")
    chain.add("LayerNormalization", *layer.weights, epsilon=float(layer.config["epsilon"]))


def _relu(chain: Chain, layer: KerasLayer) -> None:
    if _get(layer, "threshold"):
        raise UserError(f"its {layer} has a threshold, which is unsupported")
    chain.add("LeakyRelu", alpha=float(_get(layer, "negative_slope", "alpha", default=0)))
    if (ceiling := _get(layer, "max_value")) is not None:
        chain.add("Min", floats(ceiling))


def _cropping(chain: Chain, layer: KerasLayer) -> None:
    for axis, (before, after) in enumerate(layer.config["cropping"], start=2):
        chain.crop(axis, before, after)


def _zero_padding(chain: Chain, layer: KerasLayer) -> None:
    sides = np.ravel(layer.config["padding"])
    top, bottom, left, right = sides if len(sides) == 4 else sides.repeat(2)
    chain.add("Pad", integers(0, 0, top, left, 0, 0, bottom, right))


def _rescaling(chain: Chain, layer: KerasLayer) -> None:
    gain, offset = (floats(layer.config[key]) for key in ("scale", "offset"))
    chain.scale(*(value.reshape(-1, 1, 1) if value.ndim else value for value in (gain, offset)))


def _resizing(chain: Chain, layer: KerasLayer) -> None:
    extras = ("crop_to_aspect_ratio", "pad_to_aspect_ratio", "antialias")
    method = _get(layer, "interpolation", default="bilinear")
    if method not in TF2_METHODS or any(_get(layer, key) for key in extras):
        raise UserError(f"its {layer} resizes in an unusual way, which is unsupported")
    size = layer.config["height"], layer.config["width"]
    add_resize(chain, size, TF2_METHODS[method])


_CONVERTERS: dict[str, Callable[[Chain, KerasLayer], None]] = {
    "Activation": _activation,
    "AveragePooling2D": _pooling,
    "BatchNormalization": _batch_normalisation,
    "Conv2D": _convolution,
    "Convolution2D": _convolution,
    "Cropping2D": _cropping,
    "Dense": _dense,
    "DepthwiseConv2D": _convolution,
    "ELU": lambda chain, layer: chain.add("Elu", alpha=float(layer.config["alpha"])),
    "Flatten": _flatten,
    "GlobalAveragePooling2D": _global_pooling,
    "GlobalMaxPooling2D": _global_pooling,
    "LayerNormalization": _layer_normalisation,
    "LeakyReLU": _relu,
    "MaxPooling2D": _pooling,
    "PReLU": lambda chain, layer: chain.add("PRelu", _per_channel(layer.weights[0])),
    "Permute": _permute,
    "ReLU": _relu,
    "Rescaling": _rescaling,
    "Reshape": _reshape,
    "Resizing": _resizing,
    "SeparableConv2D": _convolution,
    "SeparableConvolution2D": _convolution,
    "ZeroPadding2D": _zero_padding,
}
