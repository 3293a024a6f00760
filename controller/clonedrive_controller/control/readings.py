"""Which of a car's readings to believe, and how often they come."""

import statistics
from collections import deque
from enum import Enum, auto

from clonedrive_controller.control.tuning import USUAL_PERIOD_S
from clonedrive_core.car import vehicle

_SHORTEST_GAP_S = 0.01  # Events that are closer are a pair, of one frame.
_PAUSE_S = 5.0  # A longer gap between frames is no slow PC.
_FASTEST_CHANGE_MPH_PER_S = 26.0  # The hardest braking, on the steepest climb.
_NOISE_MPH = 0.75
_LONGEST_GOOD_PERIOD_S = 0.55  # With more, no loop keeps a car within its limits on hills.
_GAPS_KEPT = 5  # The period is their median, which a stall does not move.


class Verdict(Enum):
    FOLLOWS = auto()
    IMPOSSIBLE = auto()
    BEGINS_ANEW = auto()
    """The first reading, or the second in a row that tells of a pause or a crash."""


class Readings:
    def __init__(self) -> None:
        self.elapsed_s = 0.0
        """Between the last two that were believed."""
        self.period_s = USUAL_PERIOD_S
        self._gaps_s: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._believed: tuple[float, float] | None = None
        self._is_in_doubt = False

    @property
    def are_too_few(self) -> bool:
        """To control the speed by."""
        return self.period_s > _LONGEST_GOOD_PERIOD_S

    def reset(self) -> None:
        self._believed = None

    def take(self, speed_mph: float, now_s: float) -> Verdict:
        if speed_mph > vehicle.FASTEST_POSSIBLE_MPH:
            return Verdict.IMPOSSIBLE
        is_first = self._believed is None
        then_s, then_mph = self._believed or (now_s, speed_mph)
        elapsed_s = now_s - then_s
        if elapsed_s < 0 and self._is_in_doubt:  # Its clock was set back.
            elapsed_s = 2 * self.period_s
        most_mph = _NOISE_MPH + _FASTEST_CHANGE_MPH_PER_S * elapsed_s
        follows = 0 <= elapsed_s <= _PAUSE_S and abs(speed_mph - then_mph) <= most_mph
        self._is_in_doubt = not (follows or self._is_in_doubt)
        if self._is_in_doubt:
            return Verdict.IMPOSSIBLE
        self._believed = now_s, speed_mph
        self.elapsed_s = elapsed_s if follows else 0.0
        if self.elapsed_s >= _SHORTEST_GAP_S:
            self._gaps_s.append(elapsed_s)
            self.period_s = statistics.median_high(self._gaps_s)
        return Verdict.FOLLOWS if follows and not is_first else Verdict.BEGINS_ANEW
