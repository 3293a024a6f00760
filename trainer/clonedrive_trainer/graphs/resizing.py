"""Resizing inside a graph, as OpenCV, Pillow or TensorFlow would."""

from typing import Any, Literal

import cv2
import numpy as np
from PIL import Image as Pillow

from clonedrive_core.plumbing.choices import Resizing
from clonedrive_trainer.graphs.builder import Chain, floats, integers

Method = Literal[Resizing, "tf2-nearest", "tf2-cubic", "tf-area", "tf-aligned"]
# By TensorFlow's names for them.
TF1_METHODS: dict[str, Method] = {"bilinear": "tf1", "nearest": "nearest", "area": "tf-area"}
TF2_METHODS: dict[str, Method] = {
    "bilinear": "linear",
    "nearest": "tf2-nearest",
    "bicubic": "tf2-cubic",
    "area": "tf-area",
}

_BUILT_IN: dict[str, dict[str, Any]] = {
    "linear": {"mode": "linear"},
    "cubic": {"mode": "cubic"},
    "tf1": {"mode": "linear", "coordinate_transformation_mode": "asymmetric"},
    "tf-aligned": {"mode": "linear", "coordinate_transformation_mode": "align_corners"},
    "tf2-nearest": {"mode": "nearest", "nearest_mode": "round_prefer_ceil"},
    "tf2-cubic": {"mode": "cubic", "cubic_coeff_a": -0.5, "exclude_outside": 1},
}
_OPENCV_WEIGHT_STEPS = 2048
_PILLOW = {
    "pil": Pillow.Resampling.BICUBIC,
    "pil-linear": Pillow.Resampling.BILINEAR,
    "pil-nearest": Pillow.Resampling.NEAREST,
    "pil-lanczos": Pillow.Resampling.LANCZOS,
}


def add_resize(chain: Chain, size: tuple[int, int], method: Method, rounds: bool = False) -> None:
    """With `rounds`, the result is in whole numbers, if that library's is."""
    if rounds and method == "linear":
        _add_linear_in_bytes(chain, size)
        return
    if method in _BUILT_IN:
        chain.resize(*size, **_BUILT_IN[method])
        if rounds and method == "cubic":
            chain.round()
        return
    # The others work on rows and on columns apart, so each is a product with two matrices.
    before = chain.shape()[2:]
    grows = any(new > old for old, new in zip(before, size, strict=True))
    rows, columns = (_weights(*pair, method, grows) for pair in zip(before, size, strict=True))
    chain.add("MatMul", floats(columns.T))
    if rounds and method in _PILLOW:  # It stores bytes between the two passes.
        chain.round()
        chain.add("Clip", floats(0), floats(255))
    chain.add("MatMul", chain.tip, start=chain.constant(floats(rows)))
    if rounds:
        chain.round()


def _add_linear_in_bytes(chain: Chain, size: tuple[int, int]) -> None:
    """OpenCV cuts each of the two rows' shares down to a quarter of a level before it adds them."""
    height, width = size
    old_height = chain.shape()[2]
    chain.resize(old_height, width)
    narrowed = chain.tip
    positions = (np.arange(height) + 0.5) * old_height / height - 0.5
    upper = np.floor(positions)
    lower_share = np.round((positions - upper) * _OPENCV_WEIGHT_STEPS) / _OPENCV_WEIGHT_STEPS
    quarters = []
    for rows, share in ((upper, 1 - lower_share), (upper + 1, lower_share)):
        chain.add("Gather", integers(*rows.clip(0, old_height - 1)), start=narrowed, axis=2)
        chain.add("Mul", floats(4 * share[:, np.newaxis]))
        chain.add("Floor")
        quarters.append(chain.tip)
    chain.add("Add", quarters[0])
    chain.add("Mul", floats(1 / 4))
    chain.round()


def _weights(before: int, after: int, method: Method, grows: bool) -> np.ndarray:
    """How much of each old pixel is in each new one: what the library makes of the identity."""
    identity = np.eye(before, dtype=np.float32)
    if method in _PILLOW:
        return np.asarray(Pillow.fromarray(identity).resize((before, after), _PILLOW[method]))
    if method == "nearest":
        return np.asarray(cv2.resize(identity, (before, after), interpolation=cv2.INTER_NEAREST))
    if method == "area":  # OpenCV changes its method for both sides if either grows.
        repeats = 2 if grows else 1
        resized = cv2.resize(identity, (repeats * before, after), interpolation=cv2.INTER_AREA)
        return np.asarray(resized[:, ::repeats])
    edges = np.linspace(0, before, after + 1)[:, np.newaxis]
    pixels = np.arange(before)
    overlaps = np.minimum(edges[1:], pixels + 1) - np.maximum(edges[:-1], pixels)
    return np.asarray(overlaps.clip(0) * after / before)
