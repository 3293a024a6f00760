"""The two kinds of Keras file."""

import io
import json
import zipfile
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from clonedrive_trainer.keras_export.layers import KerasNetwork, Layer

# Each is a release whose format this follows.
_KERAS_2 = "2.15.0"
_KERAS_3 = "3.0.0"
_NAME = "steering"
_LONGEST_FIXED_ATTRIBUTE = 60_000  # HDF5 keeps one in a header of 64 kB.


def as_h5(network: KerasNetwork) -> bytes:
    """Keras 2's format, spelt as every release from 2.0.9 to Keras 3 reads it."""
    names = network.names

    def entry(layer: Layer) -> dict[str, Any]:
        config = {"name": names[layer], **layer.config}
        if not layer.fed_by:
            config["batch_input_shape"] = [None, *layer.shape]
        call: list[Any] = [[names[source], 0, 0, {}] for source in layer.fed_by]
        return {
            "class_name": layer.kind,
            "name": names[layer],
            "config": config,
            "inbound_nodes": [call] if call else [],
        }

    model = {
        "class_name": "Model",
        "config": _config(network, map(entry, network.layers), nests=True),
    }
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs["model_config"] = _as_attribute(json.dumps(model))
        all_weights = file.create_group("model_weights")
        for group in (file, all_weights):
            group.attrs["keras_version"] = _as_attribute(_KERAS_2)
            group.attrs["backend"] = _as_attribute("tensorflow")
        all_weights.attrs["layer_names"] = _as_bytes(names.values())
        for layer, name in names.items():
            weights = {f"{name}/{key}:0": values for key, values in layer.weights.items()}
            group = all_weights.create_group(name)
            group.attrs["weight_names"] = _as_bytes(weights)
            for path, values in weights.items():
                group[path] = np.asarray(values, np.float32)
    return content.getvalue()


def as_keras_zip(network: KerasNetwork) -> bytes:
    names = network.names

    def tensor(layer: Layer) -> dict[str, Any]:
        history = [names[layer], 0, 0]
        config = {"shape": [None, *layer.shape], "dtype": "float32", "keras_history": history}
        return {"class_name": "__keras_tensor__", "config": config}

    def entry(layer: Layer) -> dict[str, Any]:
        config = {"name": names[layer], **layer.config}
        tensors = [tensor(source) for source in layer.fed_by]
        calls: list[dict[str, Any]] = [
            {"args": tensors if len(tensors) == 1 else [tensors], "kwargs": {}}
        ]
        if not tensors:
            config["batch_shape"] = [None, *layer.shape]
        return {
            "module": "keras.layers",
            "class_name": layer.kind,
            "registered_name": None,
            "name": names[layer],
            "config": config,
            "inbound_nodes": calls if tensors else [],
        }

    model = {
        "module": "keras.src.models.functional",
        "class_name": "Functional",
        "registered_name": "Functional",
        "config": _config(network, map(entry, network.layers)),
    }
    weights = io.BytesIO()
    with h5py.File(weights, "w") as file:
        file.create_group("vars")
        for layer, name in names.items():
            group = file.create_group(f"layers/{name}/vars")
            for number, values in enumerate(layer.weights.values()):
                group[str(number)] = np.asarray(values, np.float32)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("metadata.json", json.dumps({"keras_version": _KERAS_3}))
        archive.writestr("config.json", json.dumps(model))
        archive.writestr("model.weights.h5", weights.getvalue())
    return content.getvalue()


def _config(
    network: KerasNetwork, entries: Iterable[dict[str, Any]], nests: bool = False
) -> dict[str, Any]:
    def ends(layers: Iterable[Layer]) -> list[Any]:
        references = [[network.names[layer], 0, 0] for layer in layers]
        return references[0] if len(references) == 1 and not nests else references

    return {
        "name": _NAME,
        "layers": list(entries),
        "input_layers": ends(network.inputs),
        "output_layers": ends(network.outputs),
    }


def _as_bytes(names: Iterable[str]) -> np.ndarray:
    return np.array([name.encode() for name in names], dtype="S")


def _as_attribute(text: str) -> bytes:
    """Old Keras decodes it, so it must be read back as bytes. At a fixed length, any h5py does."""
    return np.bytes_(text) if len(text) < _LONGEST_FIXED_ATTRIBUTE else text.encode()
