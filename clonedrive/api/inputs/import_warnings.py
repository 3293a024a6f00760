"""Saying again what a model's import warned of."""

from contextlib import suppress

from clonedrive.output import warn
from clonedrive_core.model_file.metadata import IMPORT_KEY, import_warnings, metadata_of


def repeat_import_warnings(name: str, content: bytes) -> list[str]:
    if IMPORT_KEY.encode() not in content:  # The usual case, and onnx is slow to load.
        return []
    import onnx
    from google.protobuf.message import DecodeError

    warnings = []
    with suppress(DecodeError):
        warnings = import_warnings(metadata_of(onnx.load_model_from_string(content)))
    warn(f"when {name} was imported: {warning}" for warning in warnings)
    return warnings
