"""Opening a model's file as the network that it holds, or refusing it with the way on."""

from pathlib import Path

from clonedrive_core.model_file.file_types import OPENING_BYTES, FileType, type_of
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_not_a_pointer
from clonedrive_trainer.importing.advice import BY_ONNX, BY_SCRIPT
from clonedrive_trainer.importing.keras.model import KerasModel
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.onnx_network import OnnxNetwork

_WAYS_ON = {
    FileType.SCRIPT: f", and we never run one. {BY_SCRIPT}",
    FileType.TENSORFLOW_LITE: f". Import the Keras file that it was converted from. {BY_SCRIPT}",
    FileType.TORCH: (
        f". Load it yourself, and give the module to clonedrive.import_model; {BY_ONNX}"
    ),
}


def open_network(path: Path) -> Network:
    opening = b""
    if path.is_file():
        with path.open("rb") as file:
            opening = file.read(OPENING_BYTES)
    check_not_a_pointer(str(path), opening)
    kind = type_of(path, opening)
    if kind is FileType.ONNX:
        return OnnxNetwork(path)
    if kind in (FileType.KERAS, FileType.KERAS_LAYERS, None) or not path.exists():
        return KerasModel(path)
    way_on = _WAYS_ON.get(kind, f"; {BY_ONNX}")
    raise UserError(f"cannot import {path}: it is {kind.value}{way_on}")
