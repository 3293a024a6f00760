"""Reading a car's position on the road from one frame."""

import functools

from clonedrive.api.inputs.frames import Frame, pixels_of
from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.recording.road_position import RoadPosition

_monitor = functools.cache(RoadMonitor)


def road_position(frame: Frame) -> RoadPosition | None:
    """Return where the car is on the road, or None if the road monitor does not know.

    The frame is RGB pixels, an image's bytes, or its path.
    """
    return _monitor().read(pixels_of(frame))
