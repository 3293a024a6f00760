"""All that is known of one car's place on the road, from the server's readings."""

import math
from typing import Literal

from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.road.detectors import DepartureDetector, WeaveDetector
from clonedrive_gateway.road.road_filter import RoadFilter
from clonedrive_protos import steering_pb2
from clonedrive_protos.steering_pb2 import RoadReading

Status = Literal["known", "unknown", "off", "failed", "unread"]
"""`unread` is for a server that is down, or too busy."""

_STATUSES: dict[int, Status] = {
    RoadReading.STATUS_OFF: "off",
    RoadReading.STATUS_KNOWN: "known",
    RoadReading.STATUS_UNKNOWN: "unknown",
    RoadReading.STATUS_FAILED: "failed",
}
_READ_EVERY_S = 0.045  # A fast simulator sends more frames than the filter needs.
_READ_UNDER_LOAD_EVERY_S = 0.09  # Still over ten a second. Not while the safety driver may act.
_UNREAD_AFTER_S = 0.5


class RoadWatch:
    def __init__(self) -> None:
        self.filter = RoadFilter()
        self._weave = WeaveDetector()
        self.status: Status = "unread"
        self._departures = DepartureDetector()
        self._due_s = -math.inf
        self._read_s = -math.inf
        self._updated_s = 0.0

    @property
    def is_off_road(self) -> bool:
        return self.status == "known" and self._departures.is_off_road

    @property
    def is_weaving(self) -> bool:
        return self.status == "known" and self._weave.is_weaving

    @property
    def was_just_read(self) -> bool:
        return self._read_s == self._updated_s and self.status != "failed"

    def when_to_read(
        self, now_s: float, is_urgent: bool, is_busy: bool
    ) -> steering_pb2.ReadRoad.ValueType:
        period_s = _READ_UNDER_LOAD_EVERY_S if is_busy and not is_urgent else _READ_EVERY_S
        if 0 < self._due_s - now_s <= _READ_UNDER_LOAD_EVERY_S:
            return steering_pb2.READ_ROAD_NO
        # From when it was due, so that the rate does not depend on how the frames fall.
        is_on_time = 0 <= now_s - self._due_s < period_s
        self._due_s = (self._due_s if is_on_time else now_s) + period_s
        return steering_pb2.READ_ROAD_NOW if is_urgent else steering_pb2.READ_ROAD_AFTER_REPLY

    def update(
        self, reading: RoadReading | None, now_s: float, speed_mph: float, lag_s: float | None
    ) -> bool:
        """Take in one frame. Return whether the readings show that the car just left the road."""
        self._updated_s = now_s
        if reading is None:
            self.filter.predict(now_s, speed_mph, lag_s)
            if not 0 <= now_s - self._read_s <= _UNREAD_AFTER_S:
                self.status = "unread"
            return False
        self._read_s = now_s
        self.status = _STATUSES.get(reading.status, "unknown")
        if reading.is_delayed:
            self.filter.correct(position_in(reading))
            self.filter.predict(now_s, speed_mph, lag_s)
        else:
            self.filter.predict(now_s, speed_mph, lag_s)
            self.filter.correct(position_in(reading))
        position = self.filter.position
        if position:
            self._weave.update(position.offset_m, now_s)
        return self._departures.has_just_left(position, self.filter.lost_at, now_s)


def position_in(reading: RoadReading) -> RoadPosition | None:
    if reading.status != RoadReading.STATUS_KNOWN:
        return None
    return RoadPosition(
        reading.offset_m, reading.heading_rad, reading.half_width_m, reading.curvature_per_m
    )
