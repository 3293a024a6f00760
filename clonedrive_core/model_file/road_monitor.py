"""The road monitor: a small network that reads the car's position on the road from one frame."""

from pathlib import Path

import numpy as np

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.road_position import RoadPosition

ROAD_MONITOR_FILE = Path(__file__).with_name("road_monitor.onnx")
# The network is blind to brightness. The darkest daylight frame that it learned from averages 24.
_DARKEST_MEAN_LEVEL = 20


class RoadMonitor:
    """Runs on the CPU, where it takes less time than a copy to a GPU. It is thread-safe."""

    def __init__(self, content: bytes | None = None) -> None:
        self._network = SteeringModel(content or ROAD_MONITOR_FILE.read_bytes())

    def read(self, frame: Image) -> RoadPosition | None:
        """Return the position in an RGB frame, or None if it shows no road that is known."""
        return self.read_all(frame[np.newaxis])[0]

    def read_all(self, frames: Image) -> list[RoadPosition | None]:
        levels = frames[:, ::16, ::16].mean(axis=(1, 2, 3)).tolist()
        outputs = self._network.run(frames).tolist()
        return [
            RoadPosition(*position) if known_logit > 0 and level >= _DARKEST_MEAN_LEVEL else None
            for level, (*position, known_logit) in zip(levels, outputs, strict=True)
        ]
