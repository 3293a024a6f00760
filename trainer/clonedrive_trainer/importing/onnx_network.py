"""Any ONNX network that takes one image, as PyTorch and TensorFlow export them."""

from pathlib import Path

import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, compose, external_data_helper, version_converter

from clonedrive_core.model_file.contract import FORMAT_VERSION_KEY, tensors_in
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import check_size, read_bytes
from clonedrive_trainer.graphs.builder import INCLUDED_PREFIX, OPSET, Chain
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import Preprocessing


class OnnxNetwork(Network):
    def __init__(self, path: Path, in_memory: onnx.ModelProto | None = None) -> None:
        self._in_memory = in_memory
        self.is_in_memory = in_memory is not None
        super().__init__(path)

    def _read(self) -> None:
        try:
            model = self._in_memory
            if model is None:
                model = onnx.load_model_from_string(read_bytes(self.path, MAX_MODEL_BYTES))
        except DecodeError as error:
            raise UserError("it is not a whole ONNX file (corrupt, or half-copied)") from error
        self._take_in_weights(model)
        weights = {tensor.name for tensor in model.graph.initializer}
        inputs = [value for value in model.graph.input if value.name not in weights]
        shapes = [
            [max(n.dim_value, 0) for n in value.type.tensor_type.shape.dim] for value in inputs
        ]
        self._read_shape(list(self._one_image_among(shapes)))
        self._inputs = {
            INCLUDED_PREFIX + value.name: (value.type.tensor_type.elem_type, len(shape))
            for value, shape in zip(inputs, shapes, strict=True)
        }
        self.output_names = [value.name for value in model.graph.output]
        self.is_finished = FORMAT_VERSION_KEY in {entry.key for entry in model.metadata_props}
        self._model = compose.add_prefix(
            _in_our_opset(model), INCLUDED_PREFIX, rename_functions=False
        )

    def _take_in_weights(self, model: onnx.ModelProto) -> None:
        """torch puts them in NAME.onnx.data. Only a plain file beside the network is read."""
        files: dict[str, bytes] = {}
        total_bytes = 0
        for tensor in filter(external_data_helper.uses_external_data, tensors_in(model)):
            place = {entry.key: entry.value for entry in tensor.external_data}
            name = place["location"]
            start = int(place.get("offset", 0))
            file = self.path.parent / name
            if file.name != name or file.is_symlink() or not file.is_file():
                raise UserError(f"its weights are in {name[:80]!r}, which must lie beside it")
            files[name] = files.get(name) or read_bytes(file, MAX_MODEL_BYTES)
            stop = start + int(place["length"]) if "length" in place else None
            tensor.raw_data = files[name][start:stop]
            tensor.data_location = TensorProto.DEFAULT
            del tensor.external_data[:]
            total_bytes += len(tensor.raw_data)
            check_size("its weights", total_bytes, MAX_MODEL_BYTES)

    def _read_shape(self, sizes: list[int]) -> None:
        """0 stands for any size."""
        shown = ",".join(str(size or "N") for size in sizes)
        if sizes[0] > 1 or not {sizes[1], sizes[3]} & {1, 3}:
            raise UserError(
                f"its input is [{shown}], and not one image: [1,3,H,W] or [1,H,W,3], or with one"
                " channel"
            )
        self._takes_batches = sizes[0] == 0
        self.has_channels_first = sizes[3] not in (1, 3)
        self.channels = sizes.pop(1 if self.has_channels_first else 3)
        self.height = sizes[1] or None
        self.width = sizes[2] or None

    def _add_to(self, chain: Chain, given: Preprocessing) -> list[str]:
        self._check_size(given)
        given.add_to(chain, *self._input_size(given))
        if not self.has_channels_first:
            chain.add("Transpose", perm=[0, 2, 3, 1])
        fed = {}
        for name, (element, rank) in self._inputs.items():
            value = chain.tip if rank == 4 else self._speed(chain, given, rank)
            if element == TensorProto.UINT8:
                value = chain.aside("Round", start=value)
            fed[name] = chain.aside("Cast", start=value, to=element)
        chain.include(self._model, fed, self._takes_batches)
        names = (INCLUDED_PREFIX + name for name in self.output_names)
        return [chain.aside("Cast", start=name, to=TensorProto.FLOAT) for name in names]


def _in_our_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    """A graph has one operator set. Our own nodes mean the same in every later one."""
    opset = max(opset.version for opset in model.opset_import if opset.domain in ("", "ai.onnx"))
    try:
        return model if opset >= OPSET else version_converter.convert_version(model, OPSET)
    except (RuntimeError, version_converter.ConvertError) as error:
        raise UserError(f"export it again with opset {OPSET} ({one_line(error, 120)})") from error
