"""Telling what kind of model a file is by its first bytes, and naming the kinds that hold code."""

import zipfile
from contextlib import suppress
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_not_a_pointer
from clonedrive_trainer.importing.advice import BY_ONNX, BY_SCRIPT
from clonedrive_trainer.importing.keras.model import KerasModel
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.onnx_network import OnnxNetwork

_TORCH_START = b"\x80\x02\x8a\x0a"
_PICKLE_STARTS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def open_network(path: Path) -> Network:
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(64)
    check_not_a_pointer(str(path), start)
    if path.suffix.lower() == ".py":
        raise UserError(f"{path} is a script, and we never run one. {BY_SCRIPT}")
    if path.suffix.lower() == ".tflite" or start[4:8] == b"TFL3":
        raise UserError(
            f"cannot import {path}: it is a TensorFlow Lite model. Import the Keras file that"
            " it was"
            f" converted from. {BY_SCRIPT}"
        )
    if kind := _foreign_kind(path, start):
        raise UserError(f"cannot import {path}: it is {kind}; {BY_ONNX}")
    is_keras = start.startswith((b"\x89HDF", b"PK"))
    is_onnx = not is_keras and (path.suffix.lower() == ".onnx" or start.startswith(b"\x08"))
    return OnnxNetwork(path) if is_onnx else KerasModel(path)


def _foreign_kind(path: Path, start: bytes) -> str | None:
    members = []
    with suppress(zipfile.BadZipFile, OSError, ValueError):
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                members = [name.rpartition("/")[2] for name in archive.namelist()]
    suffix = path.suffix.lower()
    if "saved_model.pb" in (path.name, *members) or (path / "saved_model.pb").is_file():
        return "a TensorFlow SavedModel"
    is_named_torch = (
        suffix in (".pt", ".pth", ".pt2") and start and not start.startswith(b"\x89HDF")
    )
    if start.startswith(_TORCH_START) or "data.pkl" in members or is_named_torch:
        return (
            "a PyTorch file, which is a pickle and could run code. Load it yourself, and give the"
            " module to clonedrive.import_model"
        )
    if start.startswith(_PICKLE_STARTS):
        return "a Python pickle, which could run code"
    others = {".pb": "a TensorFlow graph", ".safetensors": "weights with no network"}
    return others.get(suffix) if start else None
