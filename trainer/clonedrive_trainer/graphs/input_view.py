"""What a model's first learned layer is given of a frame, as an image."""

import copy
from collections.abc import Callable

import numpy as np
import onnx

from clonedrive_core.model_file.devices import open_session
from clonedrive_core.recording.frames import FRAME_SHAPE, Image
from clonedrive_trainer.graphs.cut import cut_graph


def view_of_network(model: onnx.ModelProto) -> Callable[[Image], Image] | None:
    """Return a function that shows the network's input as RGB. None if that is no image."""
    cut = cut_graph(model.graph)
    if not cut.learning:
        return None
    front = copy.deepcopy(model)
    del front.graph.node[:], front.graph.output[:]
    front.graph.node.extend(cut.frozen)
    front.graph.output.append(onnx.ValueInfoProto(name=cut.learning[0].input[0]))
    session = open_session(front.SerializeToString())

    def given(frame: Image) -> np.ndarray:
        values: np.ndarray = session.run(None, {session.get_inputs()[0].name: frame[None]})[0]
        return values

    def picture(frame: Image) -> Image:
        channels = np.nan_to_num(given(frame)[0].astype(np.float32)).transpose(1, 2, 0)
        levels = 255 * (channels - channels.min()) / (np.ptp(channels) or 1)
        return np.ascontiguousarray(np.broadcast_to(levels, (*levels.shape[:2], 3)), np.uint8)

    shape = given(np.zeros(FRAME_SHAPE, np.uint8)).shape
    return picture if len(shape) == 4 and shape[1] in (1, 3) else None
