"""One car's lag: measured, made up for in the steering, and past that answered with less speed."""

import logging
import math

from clonedrive_core.car.lag_compensator import (
    TOLERATED_LAG_S,
    LagCompensator,
    speed_limit_mph,
)
from clonedrive_core.car.vehicle import TOP_SPEED_MPH
from clonedrive_gateway.driving.lag_estimator import LagEstimator
from clonedrive_protos.speed_pb2 import ThrottleReply

log = logging.getLogger(__name__)


class Lag:
    def __init__(self, car: int, compensates: bool) -> None:
        self._car = car
        self._compensates = compensates
        self.estimator = LagEstimator()
        self._compensator = LagCompensator()
        self._has_told = False

    def reset(self) -> None:
        self.estimator.reset()
        self._compensator.reset()

    @property
    def is_compensated(self) -> bool:
        return self._answered_s > TOLERATED_LAG_S

    @property
    def speed_limit_mph(self) -> float | None:
        limit_mph = speed_limit_mph(self._answered_s)
        return math.floor(limit_mph) if limit_mph < TOP_SPEED_MPH else None

    def steering(self, by_model: float, now_s: float, speed_mph: float) -> float:
        return self._compensator.update(by_model, now_s, self._answered_s, speed_mph)

    def why_slowed(self, speed: ThrottleReply) -> str:
        """Return the reason, which is logged the first time, or else an empty string."""
        if speed.HasField("too_few_frames_per_s"):
            rate = f"{speed.too_few_frames_per_s:.1f} frames a second"
            cause = f"going slowly, as {rate} are too few to control its speed"
        elif speed.is_limited:
            lag = f"the car turns {self._answered_s:.2f} s after each frame"
            cause = f"held to {self.speed_limit_mph} mph, as {lag}"
        else:
            return ""
        reason = f"{cause}; lower the simulator's graphics quality, or close other programs"
        if not self._has_told:
            self._has_told = True
            log.warning("car %d is %s", self._car, reason, extra={"car": self._car})
        return reason

    @property
    def _answered_s(self) -> float:
        return (self.estimator.lag_s or 0.0) if self._compensates else 0.0
