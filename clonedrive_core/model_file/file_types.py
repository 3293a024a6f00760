"""What kind of model a file holds, by its first bytes or by its name. Nothing in it is run."""

import zipfile
from contextlib import suppress
from enum import Enum
from pathlib import Path


class FileType(Enum):
    """Each value names the type in a sentence."""

    ONNX = "an ONNX file"
    KERAS = "a Keras file"
    KERAS_LAYERS = "a Keras model's layers"
    SCRIPT = "a script"
    TORCH = "a PyTorch file, which is a pickle and could run code"
    PICKLE = "a Python pickle, which could run code"
    SAVED_MODEL = "a TensorFlow SavedModel"
    TENSORFLOW_GRAPH = "a TensorFlow graph"
    TENSORFLOW_LITE = "a TensorFlow Lite model"
    WEIGHTS_ONLY = "weights with no network"


SUFFIXES = {
    ".onnx": FileType.ONNX,
    ".h5": FileType.KERAS,
    ".hdf5": FileType.KERAS,
    ".keras": FileType.KERAS,
    ".json": FileType.KERAS_LAYERS,
    ".py": FileType.SCRIPT,
    ".pt": FileType.TORCH,
    ".pth": FileType.TORCH,
    ".pt2": FileType.TORCH,
    ".pb": FileType.TENSORFLOW_GRAPH,
    ".tflite": FileType.TENSORFLOW_LITE,
    ".safetensors": FileType.WEIGHTS_ONLY,
}
OPENING_BYTES = 64
_ZIP = b"PK"
_OPENINGS = {
    b"\x89HDF": FileType.KERAS,
    _ZIP: FileType.KERAS,
    b"\x80\x02\x8a\x0a": FileType.TORCH,
    **{bytes([0x80, protocol]): FileType.PICKLE for protocol in range(2, 6)},
    b"\x08": FileType.ONNX,
}
_SAVED_MODEL_NAME = "saved_model.pb"


def type_by_name(path: Path) -> FileType | None:
    return SUFFIXES.get(path.suffix.lower())


def is_named_a_network(path: Path) -> bool:
    """Tell an ONNX or Keras file, the two that can drive, by its name alone."""
    return type_by_name(path) in (FileType.ONNX, FileType.KERAS)


def type_by_content(content: bytes) -> FileType | None:
    if content[4:8] == b"TFL3":
        return FileType.TENSORFLOW_LITE
    return next((kind for start, kind in _OPENINGS.items() if content.startswith(start)), None)


def type_of(path: Path, opening: bytes) -> FileType | None:
    """Tell a file's or a folder's type. Its `opening` counts for more than its name."""
    members = _members_of(path) if opening.startswith(_ZIP) else []
    if _SAVED_MODEL_NAME in (path.name, *members) or (path / _SAVED_MODEL_NAME).is_file():
        return FileType.SAVED_MODEL
    by_name = type_by_name(path)
    if "data.pkl" in members or (members and by_name is FileType.TORCH):
        return FileType.TORCH
    return type_by_content(opening) or by_name


def _members_of(archive: Path) -> list[str]:
    with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(archive) as opened:
        return [name.rpartition("/")[2] for name in opened.namelist()]
    return []
