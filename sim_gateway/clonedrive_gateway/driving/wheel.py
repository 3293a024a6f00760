"""Who steers a car: its model, or a person on the live page. It has no clock and no I/O."""

import threading
from typing import NamedTuple

from clonedrive_core.recording.vehicle import within_full_scale

SILENCE_S = 0.3  # A page that has gone must not keep the wheel.
_HAND_BACK_S = 0.4  # So that letting go does not jerk the car.


class ManualInput(NamedTuple):
    person: object
    steering: float
    heard_s: float


class Wheel:
    """A car's wheel, as a person holds it. `hold` and `let_go` come from the pages' threads."""

    def __init__(self) -> None:
        self._input: ManualInput | None = None
        self._changing_hands = threading.Lock()
        self._left_at = 0.0
        self._left_s = 0.0
        self._is_handing_back = False

    def hold(self, person: object, steering: float, wall_s: float) -> bool:
        """False if someone else has it."""
        with self._changing_hands:
            held = self._live_input(wall_s)
            if held and held.person is not person:
                return False
            self._input = ManualInput(person, within_full_scale(steering), wall_s)
            return True

    def let_go(self, person: object) -> None:
        with self._changing_hands:
            if (held := self._input) and held.person is person:
                self._input = None

    def persons_steering(self, wall_s: float) -> float | None:
        held = self._live_input(wall_s)
        return held.steering if held else None

    def update(self, by_model: float, by_person: float | None, now_s: float) -> float:
        """The command. After a person lets go, it glides from their steering to the model's."""
        if by_person is not None:
            self._left_at = by_person
            self._left_s = now_s
            self._is_handing_back = True
            return by_person
        share = (now_s - self._left_s) / _HAND_BACK_S
        self._is_handing_back = self._is_handing_back and 0 <= share < 1
        if not self._is_handing_back:
            return by_model
        return self._left_at + share * (by_model - self._left_at)

    def _live_input(self, wall_s: float) -> ManualInput | None:
        held = self._input
        return held if held and wall_s - held.heard_s <= SILENCE_S else None
