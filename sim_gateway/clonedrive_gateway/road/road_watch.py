"""All that is known of one car's place on the road, from the server's readings."""

import math
import re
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
_UNREAD_AFTER_S = 0.5
_DEPARTURES = re.compile(r'"departures": ?(\d{1,9})')  # Quicker than reading the whole map.


class RoadWatch:
    def __init__(self) -> None:
        self.filter = RoadFilter()
        self._weave = WeaveDetector()
        self.status: Status = "unread"
        self._departures = DepartureDetector()
        self._own_count: int | None = None
        self._asked_s = -math.inf
        self._read_s = -math.inf

    @property
    def is_off_road(self) -> bool:
        return self.status == "known" and self._departures.is_off_road

    @property
    def is_weaving(self) -> bool:
        return self.status == "known" and self._weave.is_weaving

    def when_to_read(self, now_s: float, is_urgent: bool) -> steering_pb2.ReadRoad.ValueType:
        if 0 <= now_s - self._asked_s < _READ_EVERY_S:
            return steering_pb2.READ_ROAD_NO
        self._asked_s = now_s
        return steering_pb2.READ_ROAD_NOW if is_urgent else steering_pb2.READ_ROAD_AFTER_REPLY

    def update(
        self, reading: RoadReading | None, now_s: float, speed_mph: float, lag_s: float | None
    ) -> bool:
        """Take in one frame. Return whether the readings show that the car just left the road."""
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

    def new_departures(self, is_seen_to_leave: bool, map_state: str) -> int:
        """The built-in car counts its own, exactly. Any other's come from the readings."""
        counted = _DEPARTURES.search(map_state)
        before = self._own_count
        self._own_count = int(counted[1]) if counted else None
        if self._own_count is None:
            return int(is_seen_to_leave)
        return 0 if before is None else max(self._own_count - before, 0)


def position_in(reading: RoadReading) -> RoadPosition | None:
    if reading.status != RoadReading.STATUS_KNOWN:
        return None
    return RoadPosition(
        reading.offset_m, reading.heading_rad, reading.half_width_m, reading.curvature_per_m
    )
