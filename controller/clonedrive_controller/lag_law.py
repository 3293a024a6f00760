"""The speed law for a measured lag. It has no clock and does no I/O.

It is the PI law rearranged, so that the integral is the load: the effort that hill and drag take.
The prediction can then count the hill in, which over a long lag is most of what will happen.
"""

import math

from clonedrive_controller.plant import Plant
from clonedrive_core.recording.timeline import Timeline

_CLOSING_PER_S = 3.2  # How fast it closes on the target, with no delay.
_LOAD_PER_S = 4.0  # How fast it follows the load, with no delay.
_SLOWING_PER_S = 1.2  # How much each second of delay slows both.
_DELAYS_TRIED = 7  # An odd number, so that one is the middle of the span.
_FIT_MEMORY_S = 30.0  # Long enough to span several hills.
_SHORTEST_STEP_S = 0.04  # The simulator's events can come in pairs, with one speed.


class LagLaw:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.delay_s = 0.0
        """From a frame to its throttle's taking effect."""
        self._misfits = [abs(at - _DELAYS_TRIED // 2) * 1e-4 for at in range(_DELAYS_TRIED)]
        self.reset(0.0)

    def reset(self, speed_mph: float, load: float | None = None) -> None:
        self._now_s = 0.0
        self._observed_s = 0.0
        self._speed_mph = speed_mph
        self._load = self._plant.holding_throttle(speed_mph) if load is None else load
        self._loads = [self._load] * _DELAYS_TRIED
        self._efforts = Timeline(-math.inf, self._load)

    def update(
        self,
        target_mph: float,
        speed_mph: float,
        elapsed_s: float,
        applied: float,
        delay_span_s: tuple[float, float],
    ) -> float:
        """Return the effort to send.

        `applied` is the effort that was sent `elapsed_s` ago. The delay lies within the span.
        """
        self._efforts.add(self._now_s, applied)
        self._now_s += elapsed_s
        if self._now_s - self._observed_s >= _SHORTEST_STEP_S:
            self._observe(speed_mph, self._now_s - self._observed_s, *delay_span_s)
            self._observed_s = self._now_s
        gain = self._plant.gain_mph_per_s
        now_s = self._now_s
        on_its_way = self._efforts.mean(now_s - self.delay_s, now_s) - self._load
        predicted_mph = speed_mph + gain * self.delay_s * on_its_way
        return self._load + _CLOSING_PER_S * self._pace * (target_mph - predicted_mph) / gain

    @property
    def hill_mph_per_s(self) -> float:
        """What the slope adds to the acceleration: the load, less the drag."""
        return self._plant.pole_per_s * self._speed_mph - self._load * self._plant.gain_mph_per_s

    @property
    def _pace(self) -> float:
        return 1 / (1 + _SLOWING_PER_S * self.delay_s)

    def _observe(self, speed_mph: float, elapsed_s: float, least_s: float, most_s: float) -> None:
        """Estimate the delay and the load.

        Each delay implies a load. Hills change slowly, so the true one's is the steadiest.
        """
        gained = (speed_mph - self._speed_mph) / elapsed_s / self._plant.gain_mph_per_s
        delays_s = [
            least_s + (most_s - least_s) * at / (_DELAYS_TRIED - 1) for at in range(_DELAYS_TRIED)
        ]
        ends_s = [self._now_s - delay_s for delay_s in delays_s]
        loads = [self._efforts.mean(end_s - elapsed_s, end_s) - gained for end_s in ends_s]
        kept = math.exp(-elapsed_s / _FIT_MEMORY_S)
        changes = zip(self._misfits, loads, self._loads, strict=True)
        self._misfits = [kept * misfit + (new - old) ** 2 for misfit, new, old in changes]
        best = self._misfits.index(min(self._misfits))
        self._speed_mph = speed_mph
        self._loads = loads
        self.delay_s = delays_s[best]
        self._load -= (loads[best] - self._load) * math.expm1(-_LOAD_PER_S * self._pace * elapsed_s)
