"""A person's hand on a car's wheel, from the live page. It has no clock and no I/O."""

import threading
from typing import NamedTuple

from clonedrive_core.car.vehicle import within_full_scale

SILENCE_S = 0.3  # A page that has gone must not keep the wheel.


class ManualInput(NamedTuple):
    person: object
    steering: float
    heard_s: float


class Wheel:
    """A car's wheel, as a person holds it. `hold` and `let_go` come from the pages' threads."""

    def __init__(self) -> None:
        self._input: ManualInput | None = None
        self._changing_hands = threading.Lock()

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

    def _live_input(self, wall_s: float) -> ManualInput | None:
        held = self._input
        return held if held and wall_s - held.heard_s <= SILENCE_S else None
