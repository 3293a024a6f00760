"""Reading a Keras model's layers and weights as plain data. Nothing in the file is ever run."""

import io
import json
import re
import zipfile
from collections import Counter
from itertools import count, takewhile
from pathlib import Path

import h5py
import numpy as np

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, check_size, decode_text, read_bytes
from clonedrive_core.recording.logs.sources import StoredFile
from clonedrive_trainer.importing.advice import BY_ONNX
from clonedrive_trainer.importing.keras.topology import KerasLayer, Wiring

_MAX_FILE_BYTES = 4 * MAX_MODEL_BYTES  # A saved optimiser triples a file.
_MAX_CONFIG_BYTES = 16 * MEGABYTE
_WEIGHTED = (
    "Conv2D",
    "Convolution2D",
    "DepthwiseConv2D",
    "SeparableConv2D",
    "SeparableConvolution2D",
    "Dense",
    "BatchNormalization",
    "LayerNormalization",
    "PReLU",
)
_ANYONES_NAME = re.compile(r"(?i)model|arch|net|config|weight")
_KERAS_3_FOLDER = re.compile(r"(?:^|/)(?:layers|_layer_checkpoint_dependencies)/")
Arrays = dict[str, np.ndarray]


def read_keras(path: Path) -> Wiring:
    config, hdf5, weights_path = _config_and_weights(path)
    try:
        file = h5py.File(io.BytesIO(hdf5))
    except OSError as error:
        raise UserError("it is not a whole Keras file") from error
    with file:
        if config is None and "model_config" in file.attrs:
            config = file.attrs["model_config"]
        elif config is None:
            path = _partner(path, (".json",), "layers")
            config = read_bytes(path, _MAX_CONFIG_BYTES)
        wiring = _wiring_of(config)
        version = str(file.attrs.get("keras_version", ""))
        wiring.keras_version = tuple(map(int, re.findall(r"\d{1,3}", version)[:2]))
        _load_weights(file, wiring.model)
    if path != weights_path and (misfit := next(filter(_is_misfit, wiring.layers), None)):
        raise UserError(
            f"the weights in {weights_path.name} are not those of {path.name}'s layers: they do not"
            f" fit its {misfit}. Save both files again from the same network"
        )
    return wiring


def _is_misfit(layer: KerasLayer) -> bool:
    config = layer.config
    width = next(filter(None, map(config.get, ("filters", "nb_filter", "units", "output_dim"))), 0)
    if layer.kind not in _WEIGHTED or not (width and layer.weights):
        return layer.kind in _WEIGHTED and not layer.weights
    kernel = layer.weights[layer.kind.startswith("Separable") and len(layer.weights) > 1]
    return bool(kernel.ndim != (2 if layer.kind == "Dense" else 4) or kernel.shape[-1] != width)


def _config_and_weights(path: Path) -> tuple[bytes | None, bytes, Path]:
    content = read_bytes(path, _MAX_FILE_BYTES)
    if path.suffix.lower() == ".json":
        weights_path = _partner(path, (".h5", ".hdf5"), "weights")
        return content, read_bytes(weights_path, _MAX_FILE_BYTES), weights_path
    if not content.startswith(b"PK"):
        return None, content, path
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        config = StoredFile("config.json", archive).read(_MAX_CONFIG_BYTES)
        return config, StoredFile("model.weights.h5", archive).read(_MAX_FILE_BYTES), path


def _partner(path: Path, suffixes: tuple[str, ...], missing: str) -> Path:
    if partner := partner_of(path, suffixes):
        return partner
    raise UserError(f"it holds no {missing}; put a {suffixes[0]} file of the same name beside it")


def partner_of(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    """Return the other half of a model.json and its weights: the nearest in name.

    Failing that it is the only one, if either has a name that could be anyone's. In a folder that
    a class shares, alice.json is not for bob.h5.
    """
    others = [entry for entry in path.parent.iterdir() if entry.suffix.lower() in suffixes]
    for name_of in (
        lambda file: file.stem,
        lambda file: re.sub(r"[._-]?(weights?|model|architecture)", "", file.stem),
        lambda file: file.name.split(".")[0],
    ):
        if namesakes := [entry for entry in others if name_of(entry) == name_of(path)]:
            return namesakes[0] if len(namesakes) == 1 else None
    if len(others) != 1:
        return None
    is_anyones = any(_ANYONES_NAME.match(file.stem) for file in (path, others[0]))
    return others[0] if is_anyones else None


def _wiring_of(text: bytes | str) -> Wiring:
    model = json.loads(decode_text(bytes(text)) if isinstance(text, bytes) else text)
    if isinstance(model, str):  # json.dump(model.to_json()) encodes it twice.
        model = json.loads(model)
    wiring = Wiring(model)
    config = model["config"]
    first = wiring.layers[0].config
    if isinstance(config, dict) and not first.get("batch_input_shape"):
        built = model.get("build_config") or {}  # A Sequential that was given no input_shape.
        first["batch_input_shape"] = config.get("build_input_shape") or built.get("input_shape")
    return wiring


def _load_weights(file: h5py.File, model: KerasLayer) -> None:
    datasets: dict[str, h5py.Dataset] = {}

    def collect(name: str, item: object) -> None:  # Visiting follows no link out of the file.
        if isinstance(item, h5py.Dataset) and not name.startswith("optimizer"):
            if item.external or item.is_virtual:
                raise UserError("it refers to outside files")
            datasets[name.replace("\\", "/")] = item

    file.visititems(collect)
    check_size("its weights", sum(item.nbytes for item in datasets.values()), MAX_MODEL_BYTES)
    arrays = {name: np.asarray(item[()], np.float32) for name, item in datasets.items()}
    if "model_weights" not in file and "layer_names" not in file.attrs:
        paths = {_KERAS_3_FOLDER.sub("/", n).replace("_", ""): array for n, array in arrays.items()}
        _by_class_name(paths, model, "")
        return

    # Keras 1 and 2 match weights to layers by order alone, so the names may differ.
    prefix = "model_weights/" if "model_weights" in file else ""
    groups = (
        {n: arrays[f"{prefix}{layer}/{n}"] for n in _names(file, prefix + layer, "weight_names")}
        for layer in _names(file, prefix or "/", "layer_names")
    )
    for layer, group in zip(filter(_weighted_in, model.parts), filter(None, groups), strict=False):
        layer.weights = list(group.values())
        if not layer.parts:
            continue
        for inner in _weighted_in(layer):
            inner.weights = _named_after(inner, group)


def _weighted_in(layer: KerasLayer) -> list[KerasLayer]:
    inner = [weighted for part in layer.parts for weighted in _weighted_in(part)]
    return [layer] if layer.kind in _WEIGHTED else inner


def _named_after(layer: KerasLayer, group: Arrays) -> list[np.ndarray]:
    """An inner model's weights lie in one group, the trained ones first, so only names tell."""
    name = re.escape(layer.name)
    for form in (rf"(.*/)?{name}/[^/]+", rf"{name}_[a-zA-Z_]+(_\d+)?(:0)?", rf"{name}_\d+/[^/]+"):
        if found := [array for path, array in group.items() if re.fullmatch(form, path)]:
            return found
    raise UserError(f"the weights of its inner {layer} go by another name; {BY_ONNX}")


def _names(file: h5py.File, group: str, attribute: str) -> list[str]:
    parts = group.strip("/").split("/")
    for depth in range(1, len(parts) + 1):
        path = "/".join(parts[:depth])
        if path and not isinstance(file.get(path, getlink=True), h5py.HardLink):
            raise UserError("it refers to outside files")
    names = file[group].attrs[attribute]
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _by_class_name(arrays: Arrays, model: KerasLayer, folder: str) -> None:
    """Keras 3 files a layer under its class and a count: conv2d, conv2d_1, p_re_lu."""
    seen: Counter[str] = Counter()
    for layer in model.parts:
        own = f"{folder}/{layer.kind.lower()}{seen[layer.kind] or ''}"
        paths = takewhile(arrays.__contains__, (f"{own}/vars/{index}" for index in count()))
        layer.weights = [arrays[path] for path in paths]
        seen[layer.kind] += 1
        _by_class_name(arrays, layer, own)
