"""A car's lag, from how old the reply is that its telemetry echoes. It has no clock and no I/O."""

import statistics
from collections import deque

from clonedrive_core.car.vehicle import CAR_LAG_S

_REPLIES_KEPT = 160  # Two seconds of a fast simulator.
_OLDEST_S = 2.0  # No usable lag is longer.
_SAME_WITHIN = 3e-4  # Of full lock. Both ends round to four decimals.
_ECHOES_KEPT = 15  # The lag is their median.
_FEWEST_MATCHES = 4  # One or two can be chance.


class LagEstimator:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._replies: deque[tuple[float, float]] = deque(maxlen=_REPLIES_KEPT)
        self._ages_s: deque[float | None] = deque(maxlen=_ECHOES_KEPT)
        self._last_echo: float | None = None
        self.lag_s: float | None = None
        """From a frame to the car's turning. None while the echo tells nothing."""

    def sent(self, frame_s: float, steering: float) -> None:
        """Note the reply to the frame of that time."""
        self._replies.append((frame_s, steering))

    def update(self, frame_s: float, echo: float | None) -> float | None:
        """Return the lag. `echo` is the wheel as the frame was taken, as a share of full lock."""
        if echo is None or echo == self._last_echo:  # Only a change says which reply this is.
            return self.lag_s
        self._last_echo = echo
        while self._replies and not 0 <= frame_s - self._replies[0][0] <= _OLDEST_S:
            self._replies.popleft()
        like = [reply for reply in self._replies if abs(reply[1] - echo) <= _SAME_WITHIN]
        # Of equal replies, as to two events of one frame, the newest.
        nearest = min(reversed(like), key=lambda reply: abs(reply[1] - echo), default=None)
        self._ages_s.append(nearest and frame_s - nearest[0])

        ages_s = [age_s for age_s in self._ages_s if age_s is not None]
        is_trusted = len(ages_s) >= max(_FEWEST_MATCHES, len(self._ages_s) / 2)
        self.lag_s = CAR_LAG_S + statistics.median(ages_s) if is_trusted else None
        return self.lag_s
