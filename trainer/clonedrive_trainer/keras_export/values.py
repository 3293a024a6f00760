"""A value of the ONNX graph as Keras holds it, and the layers that can be put after one."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.keras_export.layers import Layer

_EPSILON = 1e-3  # Keras's own, for batch normalisation.


@dataclass(frozen=True)
class Value:
    """A tensor `gain * source + offset`. Arithmetic waits here, so that a run becomes one layer."""

    source: Layer
    is_channels_first: bool = False
    """In the ONNX graph. Keras always has channels last."""
    gain: np.ndarray = field(default_factory=lambda: np.ones(()))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(()))
    is_never_negative: bool = False
    """Said of the source."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def is_plain(self) -> bool:
        return bool(np.all(self.gain == 1) and np.all(self.offset == 0))

    @property
    def _varies_along(self) -> list[int]:
        """The axes of one frame along which the arithmetic differs."""
        gain, offset = (np.broadcast_to(part, self.shape) for part in (self.gain, self.offset))
        return [
            axis
            for axis in range(len(self.shape))
            if np.ptp(gain, axis=axis).any() or np.ptp(offset, axis=axis).any()
        ]

    def keras_axis(self, onnx_axis: int) -> int:
        """Translate an axis. Both count the frames as axis 0."""
        axis = onnx_axis % (len(self.shape) + 1)
        return (0, 3, 1, 2)[axis] if self.is_channels_first else axis

    def aligned(self, constant: np.ndarray) -> np.ndarray:
        """A constant of the graph, laid out to broadcast against one frame in Keras."""
        rank = len(self.shape)
        sizes = (*[1] * rank, *constant.shape)[-rank:]
        shaped = constant.astype(float).reshape(sizes)
        return shaped.transpose(1, 2, 0) if self.is_channels_first else shaped

    def scaled(self, gain: Any = 1.0, offset: Any = 0.0) -> "Value":
        result = replace(self, gain=self.gain * gain, offset=self.offset * gain + offset)
        if len(result._varies_along) > 1 and not self.is_plain:  # One layer cannot do both.
            return Value(self.settled(), self.is_channels_first).scaled(gain, offset)
        return result

    def settled(self) -> Layer:
        """Return the layer, with its arithmetic done."""
        if self.is_plain:
            return self.source
        gain, offset = (np.broadcast_to(part, self.shape) for part in (self.gain, self.offset))
        varies_along = self._varies_along
        if len(varies_along) > 1:
            raise UserError("it scales each pixel by a number of its own, as no Keras layer does")
        (axis,) = varies_along or [len(self.shape) - 1]  # Keras has Rescaling only from 2.6.
        line: Any = tuple(slice(None) if at == axis else 0 for at in range(len(self.shape)))
        weights = {
            "gamma": gain[line],
            "beta": offset[line],
            "moving_mean": np.zeros(self.shape[axis]),
            "moving_variance": np.full(self.shape[axis], 1 - _EPSILON),
        }
        normalising = {"axis": axis + 1, "epsilon": _EPSILON, "trainable": False}
        return Layer("BatchNormalization", self.shape, [self.source], normalising, weights)

    def then(
        self,
        kind: str,
        shape: tuple[int, ...] | None = None,
        weights: dict[str, np.ndarray] | None = None,
        **config: Any,
    ) -> "Value":
        shape = shape or self.shape
        layer = Layer(kind, shape, [self.settled()], config, weights or {})
        return Value(layer, self.is_channels_first and len(shape) == 3)

    def dense(self, kernel: np.ndarray, bias: np.ndarray | None = None) -> "Value":
        units = kernel.shape[1]
        weights = {"kernel": kernel} if bias is None else {"kernel": kernel, "bias": bias}
        shape = (*self.shape[:-1], units)
        return self.then("Dense", shape, weights, units=units, use_bias=bias is not None)

    def permuted(self, *axes: int) -> "Value":
        return self.then("Permute", tuple(self.shape[axis - 1] for axis in axes), dims=axes)

    def resampled(self, keras_axis: int, matrix: np.ndarray) -> "Value":
        """Apply a linear map to the rows, or to the columns. `matrix` is old by new."""
        swap = (3, 2, 1) if keras_axis == 1 else (1, 3, 2)
        return self.permuted(*swap).dense(matrix).permuted(*swap)

    def flattened(self) -> "Value":
        if len(self.shape) == 1:
            return self
        is_reordered = self.is_channels_first and math.prod(self.shape[:2]) > 1
        ordered = self.permuted(3, 1, 2) if is_reordered else self
        return ordered.then("Flatten", (math.prod(self.shape),))

    def as_image(self) -> "Value":
        """Return it as an image of one pixel."""
        shape = (1, 1, math.prod(self.shape))
        return replace(self.then("Reshape", shape, target_shape=shape), is_channels_first=True)

    def rectified(self, ceiling: float | None = None) -> "Value":
        """The ReLU layer, which has a ceiling, is newer than Keras 2.0."""
        result = self.then("Activation", activation="relu")
        if ceiling is not None:
            result = merged("Subtract", [result, result.scaled(offset=-ceiling).rectified()])
        return replace(result, is_never_negative=True)

    def clipped(self, low: float | None, high: float | None) -> "Value":
        if low is not None:
            ceiling = None if high is None else high - low
            return self.scaled(offset=-low).rectified(ceiling).scaled(offset=low)
        if high is not None:
            return self.scaled(-1, high).rectified().scaled(-1, high)
        return self

    def reciprocal(self) -> "Value":
        """Keras has no division. But for x >= 0, 1 / (1 + x) is 1 - softsign(x)."""
        if not (self.is_never_negative and np.all(self.gain > 0) and np.all(self.offset > 0)):
            raise UserError("it divides one layer's output by another's, as no Keras layer does")
        ratio = replace(self, gain=self.gain / self.offset, offset=np.zeros(()))
        squashed = ratio.then("Activation", activation="softsign")
        return squashed.scaled(-1 / self.offset, 1 / self.offset)


def merged(kind: str, values: list[Value], shape: tuple[int, ...] = (), **config: Any) -> Value:
    if len({(value.is_channels_first, len(value.shape)) for value in values}) > 1:
        raise UserError(f"its {kind} joins values of unlike layouts")
    if kind == "Subtract" and values[0].shape != values[1].shape:  # Keras 2.0 would refuse it.
        return merged("Add", [values[0], values[1].scaled(-1)])
    shape = shape or np.broadcast_shapes(*(value.shape for value in values))
    layer = Layer(kind, shape, [value.settled() for value in values], config)
    return Value(layer, values[0].is_channels_first)
