"""Where a recording's car was on the road."""

from functools import lru_cache

import numpy as np

from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.road_position import RoadPosition


@lru_cache(maxsize=8)
def road_positions(recording: Recording) -> dict[int, RoadPosition]:
    """Return each moving row's, where it is known. A run's own readings are used if it has any."""
    if recording.positions:
        return recording.positions
    monitor = RoadMonitor()
    frames = ((row, recording.frame(row)) for row in np.flatnonzero(recording.moving).tolist())
    read = ((row, monitor.read(frame)) for row, frame in frames if frame is not None)
    return {row: position for row, position in read if position}


def road_to_judge_by(recording: Recording) -> dict[int, RoadPosition] | None:
    """A model's path is no standard, so its run is judged by the road. None for a person's."""
    return road_positions(recording) if recording.by_model else None
