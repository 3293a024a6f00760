"""A Keras model's configuration as one list of layers, each after those that feed it.

A model inside a model is unfolded into the list.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.advice import BY_ONNX

_MODELS = ("Sequential", "Functional", "Model")
_MAX_LAYERS = 2000
Entry = dict[str, Any]


@dataclass(eq=False)
class KerasLayer:
    kind: str
    config: dict[str, Any]
    weights: list[np.ndarray] = field(default_factory=list)
    operands: list["KerasLayer | float"] = field(default_factory=list)
    """The layers that feed it, and plain numbers, as in `x / 255`. Empty for an input."""
    parts: list["KerasLayer"] = field(default_factory=list)
    """If it is a model: its own layers, in the order that their weights are stored in."""

    @property
    def name(self) -> str:
        return str(self.config.get("name"))

    def __str__(self) -> str:
        return f"{self.kind[:40]} layer {self.name[:40]!r}"


class Wiring:
    def __init__(self, model: Entry) -> None:
        self.layers: list[KerasLayer] = []
        self.keras_version: tuple[int, ...] = ()
        self.model = KerasLayer("Model", {})
        self.outputs = self._unfold(model, self.model, [])

    def _unfold(self, model: Entry, whole: KerasLayer, fed: list[KerasLayer]) -> list[KerasLayer]:
        """Returns its outputs."""
        config = model["config"]
        entries: list[Entry] = config if isinstance(config, list) else config["layers"]
        is_chain = isinstance(config, list) or "output_layers" not in config
        ends: dict[str, list[KerasLayer]] = {}
        if not is_chain:
            names = [name for name, _ in _references(config["input_layers"])]
            ends = {name: [layer] for name, layer in zip(names, fed, strict=False)}
        last = fed
        for entry in entries:
            layer = KerasLayer(entry["class_name"], _config_of(entry))
            name = entry.get("name", layer.name)
            calls = entry.get("inbound_nodes", [])
            if len(calls) > 1:
                raise UserError(f"its {layer} is used twice, which is unsupported; {BY_ONNX}")
            layer.operands = [*(last if is_chain else ends.get(name, []))] or [
                ends[operand[0]][operand[1]] if isinstance(operand, tuple) else operand
                for operand in _operands(calls)
            ]
            whole.parts.append(layer)
            if layer.kind in _MODELS:
                feeding = [operand for operand in layer.operands if isinstance(operand, KerasLayer)]
                last = self._unfold(entry, layer, feeding)
            else:
                last = [layer]
                self.layers.append(layer)
            ends[name] = last
            if len(self.layers) > _MAX_LAYERS:
                raise UserError(f"it has more than the limit of {_MAX_LAYERS:,} layers")
        if is_chain:
            return last
        return [ends[name][index] for name, index in _references(config["output_layers"])]


def _config_of(entry: Entry) -> dict[str, Any]:
    return {} if isinstance(entry["config"], list) else dict(entry["config"])


def _references(value: object) -> list[tuple[str, int]]:
    return [operand for operand in _operands(value) if isinstance(operand, tuple)]


def _operands(value: object) -> Iterator[tuple[str, int] | float]:
    """Yield each layer's name with its output, or a number. Every Keras nests them differently."""
    match value:
        case {"keras_history": history}:
            yield from _operands(history)
        case {"class_name": "__keras_tensor__", "config": config}:
            yield from _operands(config["keras_history"])
        case ["_CONSTANT_VALUE", int(), *arguments]:
            yield from _operands(arguments)
        case [str(name), int(), int(index), *arguments]:
            yield name, index
            yield from _operands(arguments)
        case {"args": arguments, "kwargs": named}:
            yield from _operands([arguments, list(named.values())])
        case dict():  # Keras matches named inputs by their names, which it sorts.
            yield from _operands([value[key] for key in sorted(value)])
        case list():
            for item in value:
                yield from _operands(item)
        case int() | float() if not isinstance(value, bool):
            yield float(value)
