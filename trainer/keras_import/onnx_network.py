"""Any ONNX network that takes one image, as PyTorch and TensorFlow export them."""

from dataclasses import replace

import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, compose, external_data_helper, version_converter

from model_file.contract import INPUT_NAME, MAX_MODEL_BYTES, tensors_in
from plumbing.errors import UserError, one_line
from plumbing.files import check_size, read_bytes
from trainer.keras_import.graph import OPSET, Chain, integers
from trainer.keras_import.network import Network
from trainer.keras_import.preprocessing import Preprocessing

_PREFIX = "network/"


class OnnxNetwork(Network):
    def _read(self) -> None:
        try:
            model = onnx.load_model_from_string(read_bytes(self.path, MAX_MODEL_BYTES))
        except DecodeError as error:
            raise UserError("it is not a whole ONNX file (corrupt, or half-copied)") from error
        self._take_in_weights(model)
        weights = {tensor.name for tensor in model.graph.initializer}
        inputs = [value for value in model.graph.input if value.name not in weights]
        if len(inputs) != 1:
            raise UserError(f"it has {len(inputs)} inputs, and a steering model takes one image")
        self._input, self._element = _PREFIX + inputs[0].name, inputs[0].type.tensor_type.elem_type
        self._read_shape([max(one.dim_value, 0) for one in inputs[0].type.tensor_type.shape.dim])
        self._outputs = [value.name for value in model.graph.output]
        self._model = compose.add_prefix(_in_our_opset(model), _PREFIX, rename_functions=False)

    def _take_in_weights(self, model: onnx.ModelProto) -> None:
        """torch puts them in NAME.onnx.data. Only a plain file beside the network is read."""
        files: dict[str, bytes] = {}
        total_bytes = 0
        for tensor in filter(external_data_helper.uses_external_data, tensors_in(model)):
            place = {entry.key: entry.value for entry in tensor.external_data}
            name, start = place["location"], int(place.get("offset", 0))
            file = self.path.parent / name
            if file.name != name or file.is_symlink() or not file.is_file():
                raise UserError(f"its weights are in {name[:80]!r}, which must lie beside it")
            files[name] = files.get(name) or read_bytes(file, MAX_MODEL_BYTES)
            stop = start + int(place["length"]) if "length" in place else None
            tensor.raw_data, tensor.data_location = files[name][start:stop], TensorProto.DEFAULT
            del tensor.external_data[:]
            total_bytes += len(tensor.raw_data)
            check_size("its weights", total_bytes, MAX_MODEL_BYTES)

    def _read_shape(self, sizes: list[int]) -> None:
        """0 stands for any size."""
        shown = ",".join(str(size or "N") for size in sizes)
        if len(sizes) != 4 or sizes[0] > 1 or not {sizes[1], sizes[3]} & {1, 3}:
            raise UserError(
                f"its input is [{shown}], and not one image: [1,3,H,W] or [1,H,W,3], or with one"
                " channel"
            )
        self._takes_batches, self._channels_lead = sizes[0] == 0, sizes[3] not in (1, 3)
        self.channels = sizes.pop(1 if self._channels_lead else 3)
        self.height, self.width = sizes[1] or None, sizes[2] or None

    def to_onnx(self, preprocessing: Preprocessing) -> bytes:
        pick, self._picked = preprocessing.pick, self._outputs
        if pick in self._outputs:
            preprocessing, self._picked = replace(preprocessing, pick=None), [pick]
        elif len(self._outputs) > 1 and not (pick or "").isdecimal():
            names = ", ".join(one_line(name, 40) for name in self._outputs[:8])
            raise UserError(
                f"cannot import {self.path}: say which output is the steering, with --pick and"
                f" its name or its number from 0: {names}"
            )
        return super().to_onnx(preprocessing)

    def _add_to(self, chain: Chain, given: Preprocessing) -> None:
        given.add_to(chain, *self._input_size(given))
        if not self._channels_lead:
            chain.add("Transpose", perm=[0, 2, 3, 1])
        if self._element == TensorProto.UINT8:
            chain.add("Round")
        chain.add("Cast", to=self._element)
        chain.include(self._model, self._input, self._takes_batches)
        count = chain.aside("Gather", integers(0), start=chain.aside("Shape", start=INPUT_NAME))
        row_for_each_frame = chain.aside("Concat", integers(-1), start=count, axis=0)
        outputs = [
            chain.aside("Cast", start=_PREFIX + n, to=TensorProto.FLOAT) for n in self._picked
        ]
        first, *others = (chain.aside("Reshape", row_for_each_frame, start=one) for one in outputs)
        chain.add("Concat", *others, start=first, axis=1)
        chain.is_flat = True


def _in_our_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    """A graph has one operator set. Our own nodes mean the same in every later one."""
    opset = max(one.version for one in model.opset_import if one.domain in ("", "ai.onnx"))
    try:
        return model if opset >= OPSET else version_converter.convert_version(model, OPSET)
    except (RuntimeError, version_converter.ConvertError) as error:
        raise UserError(f"export it again with opset {OPSET} ({one_line(error, 120)})") from error
