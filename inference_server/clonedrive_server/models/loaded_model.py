"""A model that is ready to steer: always on the CPU, and perhaps on a GPU too."""

from collections.abc import Callable

import numpy as np

from clonedrive_core.model_file.ancestry import ancestors_of
from clonedrive_core.model_file.devices import DeviceError
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.choices import Device
from clonedrive_core.recording.frames import Floats, Image
from clonedrive_server.models.gpu import AGREES_WITHIN, GpuModel
from clonedrive_server.models.health import ModelHealth
from clonedrive_server.models.validation import road_frames, time_on_roads_s

_LONGEST_CPU_BATCH_S = (
    0.002  # A longer one saves no more of the calls' cost, and outgrows the cache.
)


class LoadedModel:
    def __init__(
        self, content: bytes, max_batch: int, on_gpu_fault: Callable[[DeviceError], None]
    ) -> None:
        self.cpu = SteeringModel(content)
        self.cpu.warm()
        self.gpu: GpuModel | None = None
        self.device_note = ""
        """Why it runs where it does."""
        self.health = ModelHealth()
        self.max_batch = max_batch if self._keeps_frames_apart() else 1
        self.frame_s = time_on_roads_s(self.predict)
        """The CPU time that it takes for one frame."""
        self._on_gpu_fault = on_gpu_fault

    @property
    def device(self) -> Device:
        gpu = self.gpu
        return gpu.device if gpu else "cpu"

    @property
    def parent(self) -> str:
        return "".join(ancestor.name for ancestor in ancestors_of(self.cpu.metadata)[:1])

    @property
    def batch_size(self) -> int:
        """The most frames that `predict` takes."""
        if self.gpu:
            return self.max_batch
        quick_enough = int(_LONGEST_CPU_BATCH_S / max(self.frame_s, 1e-6))
        return max(min(self.max_batch, quick_enough), 1)

    def predict(self, frames: Image) -> Floats:
        """Return the raw steering. It raises `BadModelError` only for the model's own faults."""
        gpu = self.gpu
        if gpu is None or not gpu.takes(len(frames)):
            return self.cpu.predict(frames)
        try:
            steering = gpu.predict(frames)
            if np.isfinite(steering).all():
                return steering
            fault = DeviceError("its steering is not a finite number")
        except DeviceError as error:
            fault = error
        steering = self.cpu.predict(frames)
        if np.isfinite(steering).all():
            self._on_gpu_fault(fault)
        return steering

    def _keeps_frames_apart(self) -> bool:
        """Tell whether a frame's answer is the same in a batch. A graph can average over one."""
        frames = road_frames()
        alone = [self.cpu.steer(frame) for frame in frames]
        return bool(np.allclose(self.cpu.predict(frames), alone, rtol=0, atol=AGREES_WITHIN / 10))
