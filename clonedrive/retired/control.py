"""Retired methods of the speed loop."""

import math
from typing import Any


def pedals_throttle(self: Any, effort: float, speed_mph: float, now_s: float) -> float:
    from controller.pedals import Demand

    demand = Demand(
        math.inf, effort, crawl_throttle=None, is_going_backwards=False, hill_mph_per_s=0.0
    )
    return float(self.follow(demand, speed_mph, now_s))
