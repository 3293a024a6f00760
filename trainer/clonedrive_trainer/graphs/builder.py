"""An ONNX graph that grows as a chain, from the model file's input to its output."""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper

from clonedrive_core.model_file.contract import INPUT_NAME, OUTPUT_NAME
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.recording.frames import FRAME_SHAPE

OPSET = 18
INCLUDED_PREFIX = "network/"  # Keeps the names of an included graph apart from ours.
_IR_VERSION = 9
_PAST_A_HALF = 1e-3  # More than float32's error on a pixel.


class Chain:
    """Images are channels-first inside it, as ONNX wants them."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self.tip = INPUT_NAME
        self.is_flat = False
        self._included: onnx.ModelProto | None = None
        self._batch: int | str = "N"

    def constant(self, values: np.ndarray, name: str = "") -> str:
        name = name or f"constant_{len(self._constants)}"
        self._constants.append(onnx.numpy_helper.from_array(values, name))
        return name

    def add(
        self, operator: str, /, *others: np.ndarray | str | None, start: str = "", **attributes: Any
    ) -> None:
        """Apply it to the tip, or to `start`. `others` are constants, or the names of values."""
        self.tip = self.aside(operator, *others, start=start, **attributes)

    def aside(
        self, operator: str, *others: np.ndarray | str | None, start: str = "", **attributes: Any
    ) -> str:
        """Add a node, and leave the tip where it is. Return the name of the result."""
        names = [
            self.constant(other) if isinstance(other, np.ndarray) else other or ""
            for other in others
        ]
        result = f"{operator}_{len(self._nodes)}"
        self._nodes.append(
            helper.make_node(operator, [start or self.tip, *names], [result], **attributes)
        )
        return result

    def scale(self, gain: object, offset: object) -> None:
        self.add("Mul", floats(gain))
        self.add("Add", floats(offset))

    def round(self) -> None:
        """Round halves up, as OpenCV and Pillow do. ONNX would round them to even."""
        self.add("Add", floats(_PAST_A_HALF))
        self.add("Round")

    def crop(self, axis: int, before: int, after: int) -> None:
        self.add("Slice", integers(before), integers(-after or 1 << 30), integers(axis))

    def frames_by(self, *sizes: int) -> str:
        """A shape: the number of frames, and then `sizes`."""
        count = self.aside("Shape", start=INPUT_NAME, end=1)
        return self.aside("Concat", integers(*sizes), start=count, axis=0)

    def resize(self, height: int, width: int, **how: Any) -> None:
        """Resize; by default bilinear between pixel centres, as OpenCV and TensorFlow 2 do."""
        # All four sizes: ONNX Runtime loses `axes` when it moves a Transpose past a Resize.
        sizes = self.aside(
            "Concat", integers(height, width), start=self.aside("Shape", end=2), axis=0
        )
        self.add("Resize", None, None, sizes, **how or {"mode": "linear"})

    def include(
        self,
        model: onnx.ModelProto,
        fed: dict[str, str] | None = None,
        takes_batches: bool = True,
        input_name: str | None = None,
    ) -> None:
        """Add another graph, whose names must differ from ours.

        `fed` has its inputs' values. Without that, the tip goes to `input_name`, or to its first.
        """
        fed = fed or {input_name or model.graph.input[0].name: self.tip}
        self._nodes += [helper.make_node("Identity", [fed[name]], [name]) for name in fed]
        self._nodes += model.graph.node
        self._constants += model.graph.initializer
        self._included = model
        self._batch = "N" if takes_batches else 1

    def shape(self) -> tuple[int, ...]:
        """Return the tip's shape for one frame, found by running the graph so far."""
        frames = np.zeros((1, *FRAME_SHAPE), np.uint8)
        return SteeringModel(self.unchecked().SerializeToString()).run(frames).shape

    def unchecked(self) -> onnx.ModelProto:
        """The graph so far, whose output need not be a steering value."""
        return self._model(None)

    def finish(self) -> onnx.ModelProto:
        return self._model([self._batch, 1])

    def _model(self, output_shape: list[int | str] | None) -> onnx.ModelProto:
        image_shape = [self._batch, *FRAME_SHAPE]
        graph = helper.make_graph(
            [*self._nodes, helper.make_node("Identity", [self.tip], [OUTPUT_NAME])],
            "steering",
            [helper.make_tensor_value_info(INPUT_NAME, TensorProto.UINT8, image_shape)],
            [helper.make_tensor_value_info(OUTPUT_NAME, TensorProto.FLOAT, output_shape)],
            self._constants,
        )
        other = self._included or onnx.ModelProto(opset_import=[helper.make_opsetid("", OPSET)])
        return helper.make_model(
            graph,
            opset_imports=other.opset_import,
            functions=other.functions,
            ir_version=max(other.ir_version, _IR_VERSION),
        )


def floats(values: object) -> np.ndarray:
    return np.array(values, dtype=np.float32, order="C")


def integers(*values: int) -> np.ndarray:
    return np.array(values, dtype=np.int64)
