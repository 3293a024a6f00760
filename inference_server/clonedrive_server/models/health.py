"""Whether a model keeps failing on live frames. It has no clock and does no I/O."""

from collections import deque
from typing import Literal

Fault = Literal["not_finite", "error", "too_slow"]

_FRAMES_KEPT = 10
_FAILING_FROM = 5  # The weight of the faults among those frames. One odd frame is forgiven.
# A slow model answers few frames a second, and must be known as soon as any other.
_WEIGHTS: dict[Fault, int] = {"not_finite": 1, "error": 1, "too_slow": 2}
REASONS: dict[Fault, str] = {
    "not_finite": "its steering is not a finite number on live frames",
    "error": "it raises an error on live frames",
    "too_slow": "it is too slow for the deadline",
}


class ModelHealth:
    """The outcomes of one model's latest frames. Only faults that are the model's own come here."""

    def __init__(self) -> None:
        self._outcomes: deque[Fault | None] = deque(maxlen=_FRAMES_KEPT)
        self.has_been_late = False

    def record(self, fault: Fault | None) -> None:
        self._outcomes.append(fault)

    def forget(self) -> None:
        self._outcomes.clear()

    @property
    def is_too_slow(self) -> bool:
        return self._fault == "too_slow"

    @property
    def failure(self) -> str:
        """How it keeps failing, or an empty string."""
        fault = self._fault
        return REASONS[fault] if fault else ""

    @property
    def _fault(self) -> Fault | None:
        faults = [fault for fault in self._outcomes.copy() if fault]
        return faults[-1] if sum(map(_WEIGHTS.__getitem__, faults)) >= _FAILING_FROM else None
