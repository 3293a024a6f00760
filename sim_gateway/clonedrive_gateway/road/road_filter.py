"""One car's position on the road: noisy readings, smoothed by the car's own motion."""

import math

from clonedrive_core.car.timeline import Timeline
from clonedrive_core.car.vehicle import (
    METRES_PER_SECOND_PER_MPH,
    USUAL_LAG_S,
    curvature_per_m,
)
from clonedrive_core.recording.road_position import RoadPosition

_STALE_AFTER_S = 0.5  # With no reading, the prediction is trusted for this long.
_SMOOTHING_S = RoadPosition(offset_m=0.1, heading_rad=0.1, half_width_m=0.3, curvature_per_m=0.08)
_HEADING_RAD_PER_M = 0.35
_DRIFT_TELLS_FROM_M_PER_S = 4.0
_JUMP_M = 1.8  # A car that is this far from its prediction was put there, or is misread.


class RoadFilter:
    """A complementary filter: the bicycle model predicts, and each reading corrects."""

    def __init__(self) -> None:
        self.position: RoadPosition | None = None
        """None while it is not known."""
        self.lost_at: RoadPosition | None = None
        """Where the car was bound, if the latest reading lost it or confirmed it elsewhere."""
        self._commands = Timeline(-math.inf, 0.0)
        self._now_s = 0.0
        self._read_s = -math.inf
        self._speed_m_per_s = 0.0
        self._lag_s = USUAL_LAG_S
        self._before_jump: RoadPosition | None = None

    def note_command(self, steering: float) -> None:
        self._commands.add(self._now_s, steering)

    def predict(self, now_s: float, speed_mph: float, lag_s: float | None) -> None:
        """Move on to the time of a new frame."""
        before_s = self._now_s
        self._now_s = now_s
        self._speed_m_per_s = speed_mph * METRES_PER_SECOND_PER_MPH
        self._lag_s = lag_s or USUAL_LAG_S
        if not 0 <= now_s - self._read_s <= _STALE_AFTER_S:
            self.position = None
        if self.position:
            self.position = self._driven(self.position, before_s - self._lag_s, now_s - before_s)

    def correct(self, reading: RoadPosition | None) -> None:
        """Take in a reading of the frame that was last predicted."""
        predicted = self.position
        elapsed_s = self._now_s - self._read_s
        before_jump = self._before_jump
        self._read_s = self._now_s
        self._before_jump = None
        self.lost_at = None
        if predicted is None:
            self.position = reading
        elif reading is None:
            self.lost_at = before_jump or self.after_lag()
            self.position = None
        elif abs(reading.offset_m - predicted.offset_m) < _JUMP_M:
            parts = zip(predicted, reading, _SMOOTHING_S, strict=True)
            blend = RoadPosition(
                *(new + (old - new) * math.exp(-elapsed_s / span_s) for old, new, span_s in parts)
            )
            # An offset that outruns its prediction means a larger heading than was read.
            drift_rad = _HEADING_RAD_PER_M * (blend.offset_m - predicted.offset_m)
            share = min(self._speed_m_per_s / _DRIFT_TELLS_FROM_M_PER_S, 1.0)
            self.position = blend._replace(heading_rad=blend.heading_rad + share * drift_rad)
        elif before_jump:
            self.position = reading
            self.lost_at = before_jump
        else:
            self._before_jump = self.after_lag()  # One odd reading is passed over.

    def after_lag(self) -> RoadPosition | None:
        """Return where the car will be when a command that is sent now begins to turn it."""
        if self.position is None:
            return None
        return self._driven(self.position, self._now_s - self._lag_s, self._lag_s)

    def _driven(self, position: RoadPosition, sent_from_s: float, for_s: float) -> RoadPosition:
        steering = self._commands.mean(sent_from_s, sent_from_s + for_s)
        return position.advanced(self._speed_m_per_s * for_s, curvature_per_m(steering))
