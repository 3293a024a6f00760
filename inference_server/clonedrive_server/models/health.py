"""Whether a model keeps failing on live frames. It has no clock and does no I/O."""

from collections import deque
from typing import Literal

Fault = Literal["not_finite", "error", "too_slow"]

_FRAMES_KEPT = 10
_FAILING_FROM = 5  # The weight of the faults among those frames. One odd frame is forgiven.
# A slow model answers few frames a second, and must be known as soon as any other.
_WEIGHTS: dict[Fault, int] = {"not_finite": 1, "error": 1, "too_slow": 2}
_REASONS: dict[Fault, str] = {
    "not_finite": "its steering is not a finite number on live frames",
    "error": "it raises an error on live frames",
    "too_slow": "it is too slow for the deadline",
}


class ModelHealth:
    """The outcomes of one model's latest frames. Only faults that are the model's own come here."""

    def __init__(self) -> None:
        self._outcomes: deque[Fault | None] = deque(maxlen=_FRAMES_KEPT)
        self.missed_deadline_s = 0.0

    def record(self, fault: Fault | None, deadline_s: float = 0.0) -> None:
        self._outcomes.append(fault)
        if fault == "too_slow":
            self.missed_deadline_s = deadline_s

    @property
    def fault(self) -> Fault | None:
        """The latest fault, if the model keeps failing."""
        faults = [fault for fault in self._outcomes.copy() if fault]
        return faults[-1] if sum(map(_WEIGHTS.__getitem__, faults)) >= _FAILING_FROM else None

    @property
    def failure(self) -> str:
        """The fault in words, or an empty string."""
        fault = self.fault
        if fault == "too_slow":
            return f"{_REASONS[fault]} of {1000 * self.missed_deadline_s:g} ms"
        return _REASONS[fault] if fault else ""
