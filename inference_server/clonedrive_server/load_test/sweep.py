"""Several load tests of one model, and their results as rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from clonedrive_server.load_test.capacity import (
    FRAMES_PER_CAR_S,
    HEADROOM_SHARE,
    MOST_CARS,
    MOST_CLIENTS,
    READINGS_PER_CAR_S,
    find_capacity,
)
from clonedrive_server.load_test.runner import Outcome, run_load
from clonedrive_server.load_test.targets import GatewayTarget, ServerTarget

_UNCOUNTED_READINGS = 2  # As a run ends, one is on its way back and the next is nearly due.


@dataclass(frozen=True)
class Run:
    model: str
    device: str
    outcome: Outcome

    def as_json(self) -> dict[str, Any]:
        return {"model": self.model, "device": self.device, **self.outcome.as_json()}


class Sweep:
    def __init__(
        self,
        target: ServerTarget | GatewayTarget,
        jpegs: Sequence[bytes],
        seconds: float,
        on_run: Callable[[Run], None],
    ) -> None:
        self._target = target
        self._jpegs = jpegs
        self._seconds = seconds
        self._on_run = on_run
        self.model, self.device = target.model_and_device(jpegs[0])
        self.runs: list[Run] = []

    @property
    def name(self) -> str:
        return f"{self.model} on {self.device}" if self.device else self.model

    @property
    def has_cars(self) -> bool:
        return isinstance(self._target, GatewayTarget)

    def run(self, clients: int, rate_per_s: float | None) -> Outcome:
        outcome = run_load(self._target, self._jpegs, clients, self._seconds, rate_per_s)
        self.runs.append(Run(self.model, self.device, outcome))
        self._on_run(self.runs[-1])
        return outcome

    def capacity_cars(self, max_p99_ms: float) -> int:
        """Return how many cars a gateway can drive, with headroom, while their road is read."""

        def holds(cars: int) -> bool:
            outcome = self.run(cars, cars * FRAMES_PER_CAR_S)
            readings_per_s = outcome.road_readings_per_s
            least_per_s = READINGS_PER_CAR_S - _UNCOUNTED_READINGS / outcome.seconds
            is_read = readings_per_s is None or readings_per_s >= least_per_s
            return is_read and outcome.is_within(max_p99_ms)

        held = find_capacity(holds, MOST_CARS)
        self.runs.sort(key=lambda run: run.outcome.clients)
        return math.ceil(held * (1 - HEADROOM_SHARE))

    def capacity_frames_per_s(self, max_p99_ms: float) -> int:
        """Return the highest rate of a server alone, with each client as quick as it can be."""
        find_capacity(lambda clients: self.run(clients, None).is_within(max_p99_ms), MOST_CLIENTS)
        self.runs.sort(key=lambda run: run.outcome.clients)
        held = [run.outcome for run in self.runs if run.outcome.is_within(max_p99_ms)]
        return max((int(len(run.latency_ms) / run.seconds) for run in held), default=0)
