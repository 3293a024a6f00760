"""What a report shows as the network's own input."""

import cv2
import numpy as np
import onnx
import pytest

import clonedrive
from clonedrive_trainer.graphs.cut import cut_graph
from clonedrive_trainer.graphs.input_view import view_of_network
from tests.trainer.keras_files.make import HERE, probe_frames


def test_it_is_in_the_colours_that_the_network_gets():
    frame = probe_frames()[0]
    clonedrive.import_model(HERE / "keras2.h5", "rgb.onnx")
    clonedrive.import_model(HERE / "keras2.h5", "bgr.onnx", color="bgr")
    rgb, bgr = (view_of_network(onnx.load(name))(frame) for name in ("rgb.onnx", "bgr.onnx"))
    assert len(rgb) < len(frame)  # The model crops.
    assert not np.array_equal(bgr, rgb)
    assert np.array_equal(bgr, cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR))


@pytest.mark.parametrize("times", [1, 2])
def test_importing_one_of_ours_again_leaves_its_preprocessing_unlearned(times):
    """As the cure for a timid model does."""
    path = clonedrive.BUNDLED_MODEL
    for number in range(times):
        path = clonedrive.import_model(path, f"{number}.onnx", output_scale="y*2")["model"]
    ours, again = onnx.load(clonedrive.BUNDLED_MODEL), onnx.load(path)
    assert len(cut_graph(again.graph).weights) == len(cut_graph(ours.graph).weights)
    frame = probe_frames()[0]
    assert np.array_equal(view_of_network(again)(frame), view_of_network(ours)(frame))
