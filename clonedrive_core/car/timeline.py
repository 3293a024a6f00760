"""The recent values of a signal, such as the steering, at uneven times."""

from collections import deque

_KEPT = 256  # Two seconds of the fastest simulator.


class Timeline:
    """A signal over time. Before its first value it is taken to have had that one."""

    def __init__(self, time_s: float, value: float) -> None:
        self._points = deque([(time_s, value)], maxlen=_KEPT)

    @property
    def latest_s(self) -> float:
        return self._points[-1][0]

    def add(self, time_s: float, value: float) -> None:
        self._points.append((time_s, value))

    def at(self, time_s: float) -> float:
        """Interpolate between the two values around a time."""
        after_s, after = self._points[-1]
        for before_s, before in reversed(self._points):
            if before_s <= time_s:
                share = (time_s - before_s) / (after_s - before_s) if after_s > before_s else 0.0
                return before + share * (after - before)
            after_s = before_s
            after = before
        return after

    def mean(self, start_s: float, end_s: float) -> float:
        """Return the mean over a span, with each value held until the next, as a command is."""
        total = 0.0
        until_s = end_s
        for time_s, value in reversed(self._points):
            if time_s <= start_s:
                break
            if time_s < until_s:
                total = total + value * (until_s - time_s)
                until_s = time_s
        total += value * (until_s - start_s)
        return total / (end_s - start_s) if end_s > start_s else value
