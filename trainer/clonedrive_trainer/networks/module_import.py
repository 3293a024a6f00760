"""A torch module in memory, as a network to import."""

from pathlib import Path
from typing import Literal

import numpy as np
from torch import nn

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.simulation.synthetic_data import expert_recording
from clonedrive_trainer.graphs.colours import ONE_CHANNEL
from clonedrive_trainer.importing.onnx_network import OnnxNetwork
from clonedrive_trainer.importing.preprocessing import Preprocessing
from clonedrive_trainer.networks.module_export import module_as_onnx
from clonedrive_trainer.networks.module_network import answer_to_two_frames

Layout = Literal["channels_first", "channels_last"]

_COMMONEST_SIZE = (66, 200)  # NVIDIA's.
_ADVICE = "Say what it takes, as in size=(66, 200), or color='grey' for one channel"
_TRIAL_FRAMES = 120
_DRIVES_FROM_CORRELATION = 0.4
_CLEARLY_BETTER_BY = 0.2


def open_module(
    module: nn.Module, flags: Preprocessing, layout: Layout | None = None
) -> OnnxNetwork:
    """A module does not say what size or layout it takes, so those are found by trying."""
    channels = 1 if flags.color in ONE_CHANNEL else 3
    sizes = [flags.cropped_size, _COMMONEST_SIZE]
    if flags.size and not flags.crop_after_resize:
        sizes = [(flags.size[0], flags.size[1])]
    refusals = []
    for size in sizes:
        shapes = {"channels_first": (channels, *size), "channels_last": (*size, channels)}
        if layout and layout not in shapes:
            raise UserError(f"the layout must be {' or '.join(shapes)}")
        networks = []
        for shape in [shapes[layout]] if layout else shapes.values():
            try:
                answer_to_two_frames(module, shape, _ADVICE)
            except UserError as error:
                refusals.append(error)
            else:
                networks.append(
                    OnnxNetwork(Path(type(module).__name__), module_as_onnx(module, shape))
                )
        if networks:  # With one channel, both layouts are the same in memory.
            return (
                networks[0]
                if len(networks) == 1 or channels == 1
                else _the_one_that_drives(networks, flags)
            )
    raise refusals[0]


def _the_one_that_drives(networks: list[OnnxNetwork], flags: Preprocessing) -> OnnxNetwork:
    """A `view` takes either layout, but only the one that it learned on follows a road."""
    lap = expert_recording("lake", _TRIAL_FRAMES)
    rows, frames = zip(*lap.sample_frames(_TRIAL_FRAMES), strict=True)
    models = [SteeringModel(network.to_onnx(flags)) for network in networks]
    answers = [np.array([model.steer(frame) for frame in frames]) for model in models]
    if np.allclose(answers[0], answers[1], atol=1e-4):
        return networks[0]
    fits = [
        np.corrcoef(answer, lap.steering[list(rows)])[0, 1] if answer.std() else 0
        for answer in answers
    ]
    if max(fits) < _DRIVES_FROM_CORRELATION or max(fits) - min(fits) < _CLEARLY_BETTER_BY:
        raise UserError(
            "the network runs on frames of either layout, and steers differently on each. Say which"
            " it was trained on: layout='channels_last' for [N, H, W, 3], as OpenCV and NumPy give"
            " them, or layout='channels_first' for [N, 3, H, W]"
        )
    return networks[int(np.argmax(fits))]
