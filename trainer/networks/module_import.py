"""A torch module in memory, as a network to import."""

from pathlib import Path

from torch import nn

from plumbing.errors import UserError
from trainer.graphs.colours import ONE_CHANNEL
from trainer.importing.onnx_network import OnnxNetwork
from trainer.importing.preprocessing import Preprocessing
from trainer.networks.module_network import answer_to_two_frames, module_as_onnx

_COMMONEST_SIZE = (66, 200)  # NVIDIA's.
_ADVICE = "Say what it takes, as in size=(66, 200), or color='grey' for one channel"


def open_module(module: nn.Module, flags: Preprocessing) -> OnnxNetwork:
    """A module does not say what size it takes, so that is found by trying."""
    channels = 1 if flags.color in ONE_CHANNEL else 3
    sizes = [flags.cropped_size, _COMMONEST_SIZE]
    if flags.size and not flags.crop_after_resize:
        sizes = [(flags.size[0], flags.size[1])]
    refusals = []
    for size in sizes:
        try:
            answer_to_two_frames(module, (channels, *size), _ADVICE)
        except UserError as error:
            refusals.append(error)
        else:
            return OnnxNetwork(
                Path(type(module).__name__), module_as_onnx(module, (channels, *size))
            )
    raise refusals[0]
