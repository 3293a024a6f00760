"""Trying an import on a few frames, so that none is wrong in silence."""

from itertools import islice

import numpy as np

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.proving_ground.simulation.expert import expert_frames
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import MissingFlagsError, Preprocessing

_FRAMES = 24
_CONSTANT_BELOW_SPREAD = 0.015  # A standard deviation. An untrained network's is about 0.01.
_FAR_OUT_OF_RANGE = 1.5  # Full lock is 1.
_STRONG_BIAS = 0.3  # On frames and their mirror images, a sound model averages near 0.
_SEARCH = "; `import --recording DIR` searches the usual flags, and so does `--track lake`"


def sanity_warnings(
    content: bytes,
    network: Network,
    given: Preprocessing,
    recording: Recording | None = None,
    source: str = "flags",
) -> list[str]:
    """Try an imported model.

    Each frame is shown mirrored too, so a sound model's steering averages near 0. `source` is
    where the preprocessing came from. With `none`, one that steers wildly is refused.
    """
    built_in = islice(expert_frames("winding", 20, 0.1, every=12), _FRAMES)
    frames = (f for _, f in recording.sample_frames(_FRAMES)) if recording else built_in
    steer = SteeringModel(content).steer
    steering = np.array(
        [steer(view) for frame in frames for view in (frame, frame[:, ::-1].copy())]
    )
    low = steering.min()
    high = steering.max()
    mean = steering.mean()
    scaling = "check --scale and --color"
    if given.scale is None and not (network.scales_itself or network.is_finished):
        scaling = "its pixels probably want scaling, as by --scale unit or --scale signed"

    warnings = []
    if not steering.std() >= _CONSTANT_BELOW_SPREAD:
        warnings.append(
            f"its steering is constant, about {mean:+.2f} whatever it sees: {scaling}. If those are"
            " right, the network learned nothing"
        )
    elif max(-low, high) > _FAR_OUT_OF_RANGE:
        warnings.append(
            f"its steering runs from {low:+.1f} to {high:+.1f}, far outside -1 to 1: {scaling}."
            " If it steers in degrees, give --output-scale y/25"
        )
        if source == "none" and not (network.is_in_memory or network.is_finished):
            raise MissingFlagsError(f"cannot import {network.path}: {warnings[0]}{_SEARCH}")
    elif abs(mean) > _STRONG_BIAS:
        warnings.append(
            f"its steering is strongly biased, {mean:+.2f} on average: if drive.py shifted the"
            f" output, repeat that, as in --output-scale 'y{-mean:+.1f}'; or else {scaling}"
        )
    if recording is None:
        warnings = [warning + _SEARCH for warning in warnings]
    if network.is_keras_1 and given.color == "yuv" and recording is None and source != "script":
        warnings.append(
            "this is a Keras 1 file, and OpenCV then swapped red and blue on the way to YUV;"
            " it probably wants --color yuv-2017"
        )
    return warnings
