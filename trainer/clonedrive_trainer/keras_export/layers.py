"""A Keras network as plain data: built-in layers, in the keys that Keras 2 and 3 share."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

OLDEST_KERAS = "2.0.9"  # That of Udacity's workspace.
# Layers and activations that came later. The newest is last.
_FIRST_RELEASES = {"DepthwiseConv2D": "2.1.5", "LayerNormalization": "2.4", "gelu": "2.4"}


@dataclass(eq=False)
class Layer:
    kind: str
    shape: tuple[int, ...]
    """Of its output for one frame, channels last."""
    fed_by: Sequence["Layer"] = ()
    config: dict[str, Any] = field(default_factory=dict)
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    """In the order that Keras keeps them."""


class KerasNetwork:
    def __init__(self, inputs: Sequence[Layer], outputs: Sequence[Layer]) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.layers = _in_keras_order(outputs)
        self.names: dict[Layer, str] = {}
        """As Keras 3 files their weights: by class, and then by count."""
        seen: Counter[str] = Counter()
        for layer in self.layers:
            name = _snake_case(layer.kind)
            self.names[layer] = f"{name}_{seen[name]}" if seen[name] else name
            seen[name] += 1

    @property
    def oldest_keras(self) -> tuple[str, str]:
        """The oldest release that has all of its layers, and what needs that one."""
        used = {
            name for layer in self.layers for name in (layer.kind, layer.config.get("activation"))
        }
        needs = [(release, name) for name, release in _FIRST_RELEASES.items() if name in used]
        return needs[-1] if needs else (OLDEST_KERAS, "")


def _in_keras_order(outputs: Sequence[Layer]) -> list[Layer]:
    """Keras matches weights to layers by this order alone.

    The furthest from an output come first. Ties go by a depth-first walk back from the outputs.
    """
    first_visits: dict[Layer, int] = {}
    finished = []
    walk = [(layer, False) for layer in reversed(outputs)]
    while walk:
        layer, is_leaving = walk.pop()
        if is_leaving:
            finished.append(layer)
        elif layer not in first_visits:
            first_visits[layer] = len(first_visits)
            walk.append((layer, True))
            walk += [(source, False) for source in reversed(layer.fed_by)]
    depths = dict.fromkeys(finished, 0)
    for layer in reversed(finished):
        for source in layer.fed_by:
            depths[source] = max(depths[source], depths[layer] + 1)
    return sorted(finished, key=lambda layer: (-depths[layer], first_visits[layer]))


def _snake_case(kind: str) -> str:
    """Conv2D is conv2d, and PReLU p_re_lu."""
    return re.sub(r"(?<=.)(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "_", kind).lower()
