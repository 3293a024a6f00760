"""From our model file to a Keras file, to hand in."""

import hashlib

import onnx

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.api.models import load_model
from clonedrive.api.results import ExportResult
from clonedrive.output import warn
from clonedrive_core.model_file.ancestry import BUNDLED_SHA256, began_as_bundled
from clonedrive_core.model_file.metadata import metadata_of
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_trainer.keras_export.exporter import export
from clonedrive_trainer.keras_export.files import as_h5, as_keras_zip

_WRITERS = {".h5": as_h5, ".hdf5": as_h5, ".keras": as_keras_zip}


def export_model(model: PathLike, out: PathLike, *, force: bool = False) -> ExportResult:
    """Write a .h5 or .keras file of built-in layers. It needs neither Keras nor TensorFlow."""
    target = as_path(out)
    if not (writer := _WRITERS.get(target.suffix.lower())):
        raise UserError(f"{target} must end in .h5 or .keras")
    check_output(target, force)
    loaded = load_model(model)
    if target.exists() and target.samefile(loaded.path):
        raise UserError(f"{target} is the file to export; choose another name for the result")
    proto = onnx.load_model_from_string(loaded.content)
    is_ours = began_as_bundled(metadata_of(proto))
    is_ours |= hashlib.sha256(loaded.content).hexdigest() == BUNDLED_SHA256
    try:
        exported = export(proto)
    except UserError as error:
        raise UserError(f"cannot export {loaded.name}: {error}") from error
    write_atomically(target, writer(exported.network))
    oldest, needed_by = ("3.0", "") if writer is as_keras_zip else exported.network.oldest_keras
    if needed_by:
        warn([f"older Keras has no {needed_by}, so this file loads only from Keras {oldest}"])
    return {
        "loads_from_keras": oldest,
        "model": str(target),
        "began_as_bundled": is_ours,
        "input_shape": list(exported.network.inputs[0].shape),
        "script_must": exported.script_must,
    }
