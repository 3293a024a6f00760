"""A model that `import` wrote, taken apart again: what the script did, and the network itself."""

import copy
import json
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper

from clonedrive_core.model_file.contract import INPUT_NAME
from clonedrive_core.model_file.devices import open_session
from clonedrive_core.model_file.metadata import IMPORT_KEY
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.recording.frames import FRAME_SHAPE, Image
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.importing.flags import FLAG_NAMES
from clonedrive_trainer.importing.preprocessing import Preprocessing

_PREPARED = "prepared_frame"


class Imported:
    """Its flags always build the same preprocessing, so building that again finds its end."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self.model = model
        try:
            entry = json.loads(
                {entry.key: entry.value for entry in model.metadata_props}[IMPORT_KEY]
            )
            self.source = str(entry["source"])
            self.source_folder = str(entry.get("source_folder", ""))
            """From the folder that this file was written to. Older files do not say."""
            self.is_scale_inside: bool | None = entry.get("is_scale_inside")
            """Whether --scale stands for one of the network's layers. Older files do not say."""
            flags: dict[str, Any] = {
                name: tuple(value) if isinstance(value, list) else value
                for name, value in entry.items()
                if name in FLAG_NAMES
            }
            if flags.get("color") == "gray":  # Up to 0.3.0, a file could spell it so.
                flags["color"] = "grey"
            flags.setdefault("no_rounding", True)  # Nor did those releases round.
            self.flags = Preprocessing(**flags)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise UserError("it does not say how it was imported") from error
        self.picture_name, self.size = self._find_picture()

    @property
    def is_scaled_first(self) -> bool:
        """Whether the very next thing done to the image is what --scale says."""
        chain = Chain()
        self.flags.add_picture_to(chain, *self.size)
        self.flags.input_formula.add_to(chain)
        ours = chain.unchecked().graph.initializer
        return (
            self._begins_with(chain) and ours[-2:] == self.model.graph.initializer[: len(ours)][-2:]
        )

    def end_of_script(self, scales: bool) -> str:
        """The name of the value that the script handed to the network."""
        chain = Chain()
        self.flags.add_to(chain, *self.size, scales=scales)
        if not self._begins_with(chain):
            raise UserError("its preprocessing is not as `import` writes it")
        return chain.tip

    def _find_picture(self) -> tuple[str, tuple[int, int]]:
        """The image once it is cropped, recoloured and resized, but not yet scaled."""
        height, width = self.flags.cropped_size
        for size in ((height + 1, width + 1), (height, width)):  # Resized to anything, or not.
            chain = Chain()
            self.flags.add_picture_to(chain, *size)
            if self._begins_with(chain):
                *_, height, width = shape_of(self.model, chain.tip)
                return chain.tip, (height, width)
        raise UserError("its preprocessing is not as `import` writes it")

    def _begins_with(self, chain: Chain) -> bool:
        ours = [node.output[0] for node in chain.unchecked().graph.node[:-1]]
        return ours == [node.output[0] for node in self.model.graph.node[: len(ours)]]


class Reimporter:
    """The imported network behind other flags, with no need of the file that it came from."""

    def __init__(self, imported: Imported) -> None:
        self._imported = imported
        rest = copy.deepcopy(imported.model)
        for node in rest.graph.node:
            node.input[:] = [_PREPARED if n == imported.picture_name else n for n in node.input]
        rest.graph.input.append(helper.make_tensor_value_info(_PREPARED, TensorProto.FLOAT, None))
        self._rest = open_session(rest.SerializeToString())

    def driver_with(self, flags: Preprocessing) -> Driver:
        chain = Chain()
        replace(flags, size=self._imported.flags.size).add_picture_to(chain, *self._imported.size)
        # The old scale is still in the rest of the graph, so it is undone beforehand.
        old = self._imported.flags.input_formula
        new = flags.input_formula
        chain.scale(new.gain / old.gain, (new.offset - old.offset) / old.gain)
        front = open_session(chain.unchecked().SerializeToString())

        def steer(frame: Image) -> float:
            frames = {INPUT_NAME: frame[np.newaxis]}
            (prepared,) = front.run(None, frames)
            return float(self._rest.run(None, frames | {_PREPARED: prepared})[0].item())

        return steer


def shape_of(model: onnx.ModelProto, value: str) -> tuple[int, ...]:
    """Return a value's shape for one frame, found by running the graph."""
    probe = copy.deepcopy(model)
    del probe.graph.output[:]
    probe.graph.output.append(onnx.ValueInfoProto(name=value))
    session = open_session(probe.SerializeToString())
    frames = {session.get_inputs()[0].name: np.zeros((1, *FRAME_SHAPE), np.uint8)}
    return tuple(session.run(None, frames)[0].shape)
