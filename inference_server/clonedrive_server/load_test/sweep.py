"""Several load tests of one model, and their results as rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from clonedrive_server.load_test.capacity import FRAMES_PER_CAR_S, find_capacity
from clonedrive_server.load_test.runner import Outcome, run_load
from clonedrive_server.load_test.targets import GatewayTarget, ServerTarget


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

    def run(self, clients: int, rate_per_s: float | None) -> Outcome:
        outcome = run_load(self._target, self._jpegs, clients, self._seconds, rate_per_s)
        self.runs.append(Run(self.model, self.device, outcome))
        self._on_run(self.runs[-1])
        return outcome

    def capacity_cars(self, max_p99_ms: float) -> int:
        cars = find_capacity(lambda n: self.run(n, n * FRAMES_PER_CAR_S).is_within(max_p99_ms))
        self.runs.sort(key=lambda run: run.outcome.clients)
        return cars
