"""Where a recording's car was on the road."""

from functools import lru_cache

import numpy as np

from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.road_position import RoadPosition

_LEAST_KNOWN_SHARE = 0.25  # With less, "no departures" would say nothing.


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
    if not recording.by_model:
        return None
    positions = road_positions(recording)
    moving = int(recording.moving.sum())
    if len(positions) < _LEAST_KNOWN_SHARE * moving:
        raise UserError(
            "a model drove it, so only the road can judge it, and the road monitor sees the road"
            f" in just {len(positions):,} of its {moving:,} moving frames"
        )
    return positions
