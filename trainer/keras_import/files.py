"""Reading a Keras model's layers and weights as plain data. Nothing in the file is ever run."""

import io
import json
import re
import zipfile
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from model_file.contract import MAX_MODEL_BYTES
from plumbing.errors import UserError
from plumbing.files import MEGABYTE, check_size, decode_text, read_bytes
from recording.sources import StoredFile

_MAX_FILE_BYTES = 4 * MAX_MODEL_BYTES  # A saved optimiser triples a file.
_MAX_CONFIG_BYTES = 16 * MEGABYTE
_WEIGHTED = ("Conv2D", "Convolution2D", "Dense", "BatchNormalization", "PReLU")
_KERAS_3_WEIGHT = re.compile(r"(?:layers|_layer_checkpoint_dependencies)/([^/]+)/vars/(\d+)")


@dataclass(frozen=True)
class KerasLayer:
    kind: str
    config: dict[str, Any]
    weights: list[np.ndarray]

    def __str__(self) -> str:
        return f"{self.kind[:40]} layer {str(self.config.get('name'))[:40]!r}"


def read_keras(path: Path) -> list[KerasLayer]:
    config, hdf5 = _config_and_weights(path)
    try:
        file = h5py.File(io.BytesIO(hdf5))
    except OSError as error:
        raise UserError("it is not a whole Keras file") from error
    with file:
        if config is None and "model_config" in file.attrs:
            config = file.attrs["model_config"]
        elif config is None:
            config = read_bytes(_partner(path, (".json",), "layers"), _MAX_CONFIG_BYTES)
        entries = _layer_entries(config)
        kinds = [entry["class_name"] for entry in entries]
        weights = _weights(file, kinds)
    return [
        KerasLayer(kind, entry["config"], own)
        for kind, entry, own in zip(kinds, entries, weights, strict=True)
    ]


def _config_and_weights(path: Path) -> tuple[bytes | None, bytes]:
    content = read_bytes(path, _MAX_FILE_BYTES)
    if path.suffix.lower() == ".json":
        return content, read_bytes(_partner(path, (".h5", ".hdf5"), "weights"), _MAX_FILE_BYTES)
    if not content.startswith(b"PK"):
        return None, content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        config = StoredFile("config.json", archive).read(_MAX_CONFIG_BYTES)
        return config, StoredFile("model.weights.h5", archive).read(_MAX_FILE_BYTES)


def _partner(path: Path, suffixes: tuple[str, ...], missing: str) -> Path:
    """The other half of a model.json and its weights: the one of the same name, or the only one."""
    others = [entry for entry in path.parent.iterdir() if entry.suffix.lower() in suffixes]
    namesakes = [entry for entry in others if entry.name.split(".")[0] == path.name.split(".")[0]]
    if len(namesakes or others) != 1:
        raise UserError(
            f"it holds no {missing}; put a {suffixes[0]} file of the same name beside it"
        )
    return (namesakes or others)[0]


def _layer_entries(text: bytes | str) -> list[dict[str, Any]]:
    model = json.loads(decode_text(bytes(text)) if isinstance(text, bytes) else text)
    if isinstance(model, str):  # json.dump(model.to_json()) encodes it twice.
        model = json.loads(model)
    config = model["config"]
    entries: list[dict[str, Any]] = config if isinstance(config, list) else config["layers"]
    for entry in entries:
        if len(entry.get("inbound_nodes", [])) > 1:
            raise UserError(f"layer {entry['config']['name']!r} is used twice; that is unsupported")
    if isinstance(config, dict) and not entries[0]["config"].get("batch_input_shape"):
        built = model.get("build_config") or {}  # A Sequential that was given no input_shape.
        entries[0]["config"]["batch_input_shape"] = config.get("build_input_shape") or built.get(
            "input_shape"
        )
    outputs = [] if isinstance(config, list) else config.get("output_layers", [])
    if len(outputs) > 1 and isinstance(outputs[0], list):
        raise UserError("it has several outputs; a steering model has one")
    return entries


def _weights(file: h5py.File, kinds: list[str]) -> list[list[np.ndarray]]:
    datasets: dict[str, h5py.Dataset] = {}

    def collect(name: str, item: object) -> None:  # Visiting follows no link out of the file.
        if isinstance(item, h5py.Dataset) and not name.startswith("optimizer"):
            if item.external or item.is_virtual:
                raise UserError("it refers to outside files")
            datasets[name.replace("\\", "/")] = item

    file.visititems(collect)
    check_size("its weights", sum(item.nbytes for item in datasets.values()), MAX_MODEL_BYTES)
    arrays = {name: np.asarray(item[()], np.float32) for name, item in datasets.items()}
    if any(map(_KERAS_3_WEIGHT.fullmatch, arrays)):
        return _by_class_name(arrays, kinds)

    # Keras 1 and 2 match weights to layers by order alone, so the names may differ.
    prefix = "model_weights/" if "model_weights" in file else ""
    groups = [
        [arrays[f"{prefix}{layer}/{name}"] for name in _names(file, prefix + layer, "weight_names")]
        for layer in _names(file, prefix or "/", "layer_names")
    ]
    weighted = (group for group in groups if group)
    return [next(weighted, []) if kind in _WEIGHTED else [] for kind in kinds]


def _names(file: h5py.File, group: str, attribute: str) -> list[str]:
    parts = group.strip("/").split("/")
    for depth in range(1, len(parts) + 1):
        path = "/".join(parts[:depth])
        if path and not isinstance(file.get(path, getlink=True), h5py.HardLink):
            raise UserError("it refers to outside files")
    names = file[group].attrs[attribute]
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _by_class_name(arrays: dict[str, np.ndarray], kinds: list[str]) -> list[list[np.ndarray]]:
    """Keras 3 files a layer under its class and a count: conv2d, conv2d_1, p_re_lu."""
    groups: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    for name, array in arrays.items():
        if match := _KERAS_3_WEIGHT.fullmatch(name):
            groups[match[1].replace("_", "")][int(match[2])] = array
    seen: Counter[str] = Counter()
    weights = []
    for kind in kinds:
        group = groups[f"{kind.lower()}{seen[kind] or ''}"]
        weights.append([group[index] for index in sorted(group)])
        seen[kind] += 1
    return weights
