"""What makes an ONNX file a steering model, checked without running it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from google.protobuf.message import DecodeError, Message

from clonedrive_core.model_file.file_types import FileType, type_by_content
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_size
from clonedrive_core.recording.frames import FRAME_SHAPE

if TYPE_CHECKING:
    import onnx

FORMAT_VERSION = 1
FORMAT_VERSION_KEY = "clonedrive.format_version"
INPUT_NAME = "image"
OUTPUT_NAME = "steering"


class BadModelError(UserError):
    """The file cannot be trusted to steer; the message says why."""


def check_contract(content: bytes) -> onnx.ModelProto:
    import onnx  # Late: a server leaves this check to the process that validates models.

    check_size("the model", len(content), MAX_MODEL_BYTES)
    if type_by_content(content) in (FileType.KERAS, FileType.TORCH):
        raise BadModelError("it is not ONNX; for a Keras or PyTorch file, see `clonedrive import`")
    try:
        model = onnx.load_model_from_string(content)
    except (DecodeError, UnicodeDecodeError) as error:
        raise BadModelError("it is not a whole ONNX file (corrupt, or half-copied)") from error
    if not model.graph.output or not model.opset_import:
        raise BadModelError("it is not a whole ONNX file (no graph, or no operator set)")
    if any(tensor.data_location == tensor.EXTERNAL for tensor in tensors_in(model)):
        raise BadModelError("it refers to outside files; `clonedrive import` takes them in")

    metadata = {entry.key: entry.value for entry in model.metadata_props}
    version = metadata.get(FORMAT_VERSION_KEY, str(FORMAT_VERSION))
    if version != str(FORMAT_VERSION):
        raise BadModelError(f"its format version is {version[:20]!r}; upgrade clonedrive")

    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [value for value in model.graph.input if value.name not in weights]
    _check_tensor("input", inputs, onnx.TensorProto.UINT8, FRAME_SHAPE)
    _check_tensor("output", list(model.graph.output), onnx.TensorProto.FLOAT, (1,))
    return model


def tensors_in(message: Message) -> Iterator[onnx.TensorProto]:
    """Every tensor, wherever it hides: weights, constants, subgraphs, functions."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield cast("onnx.TensorProto", message)
        return
    for field, value in message.ListFields():
        if field.message_type is not None:
            children: Any = [value] if isinstance(value, Message) else value
            for child in children:
                yield from tensors_in(child)


def _check_tensor(
    role: str, values: list[onnx.ValueInfoProto], element: int, shape: tuple[int, ...]
) -> None:
    wanted = _describe(element, [0, *shape])
    if len(values) != 1:
        raise BadModelError(f"it has {len(values)} {role}s; it needs one, {wanted}")
    tensor = values[0].type.tensor_type
    sizes = [dimension.dim_value for dimension in tensor.shape.dim]  # 0 stands for any size.
    shape_fits = len(sizes) == len(shape) + 1 and all(
        size <= 0 or size == needed for size, needed in zip(sizes, (1, *shape), strict=True)
    )
    if tensor.elem_type != element or (tensor.HasField("shape") and not shape_fits):
        found = _describe(tensor.elem_type, sizes)
        raise BadModelError(f"its {role} is {found}, not {wanted}; `clonedrive import` wraps it")


def _describe(element: int, sizes: list[int]) -> str:
    import onnx

    names = {number: name.lower() for name, number in onnx.TensorProto.DataType.items()}
    dimensions = ",".join(str(size) if size > 0 else "N" for size in sizes)
    return f"{names.get(element, 'unknown')} [{dimensions}]"
