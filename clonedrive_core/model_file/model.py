"""A loaded steering model: frames in, steering out."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.devices import DeviceError, open_session
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.choices import Device
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import read_bytes
from clonedrive_core.plumbing.subnormals import subnormals_as_zero
from clonedrive_core.recording.frames import FRAME_SHAPE, Floats, Image


class SteeringModel:
    """Runs content that has passed `check_contract`. Safe to call from several threads."""

    def __init__(self, content: bytes, device: Device = "cpu") -> None:
        try:
            self._session = open_session(content, device)
        except DeviceError:
            raise
        except Exception as error:  # ONNX Runtime's errors share no other base.
            raise BadModelError(f"ONNX Runtime cannot load it: {one_line(error)}") from error
        (image,) = self._session.get_inputs()
        self._input_name: str = image.name
        self._takes_batches = image.shape[:1] != [1]
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def predict(self, frames: Image) -> Floats:
        """Raw steering for RGB frames of shape [N,160,320,3]."""
        if len(frames) > 1 and not self._takes_batches:
            return np.concatenate([self.predict(frame[np.newaxis]) for frame in frames])
        steering = self.run(frames)
        if steering.shape != (len(frames), 1):
            raise BadModelError(f"it answers {len(frames)} frame(s) with shape {steering.shape}")
        return np.asarray(steering[:, 0], dtype=np.float64)

    def run(self, frames: Image) -> np.ndarray:
        """The graph's output, whatever its shape."""
        try:
            with subnormals_as_zero():
                output: np.ndarray = self._session.run(None, {self._input_name: frames})[0]
        except Exception as error:
            raise BadModelError(f"it fails on a frame: {one_line(error)}") from error
        return output

    def steer(self, frame: Image) -> float:
        return float(self.predict(frame[np.newaxis])[0])

    def warm(self, batch_sizes: Iterable[int] = (1,)) -> None:
        """Pay every first-call cost now, and insist on finite answers to unlike frames."""
        noise = np.random.default_rng(0).integers(0, 256, FRAME_SHAPE, dtype=np.uint8)
        for size in batch_sizes:
            for probe in (np.zeros_like(noise), np.full_like(noise, 255), noise):
                if not np.isfinite(self.predict(np.stack([probe] * size))).all():
                    raise BadModelError("its steering is not a finite number")


def load_model(path: Path) -> SteeringModel:
    content = read_bytes(path, MAX_MODEL_BYTES)
    try:
        check_contract(content)
        model = SteeringModel(content)
        model.warm()
    except BadModelError as error:
        raise UserError(f"{path} is no steering model: {error}") from error
    return model
