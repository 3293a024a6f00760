"""A policy at the wheel of the built-in car, frame by frame, in simulated time."""

import math
import operator
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from clonedrive_core.car.lag_compensator import TOLERATED_LAG_S, LagCompensator
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.simulation.circuit import Circuit, Place
from clonedrive_core.proving_ground.simulation.expert import expert_steering, holding
from clonedrive_core.proving_ground.simulation.policy import Action, Observation, Policy, observe
from clonedrive_core.proving_ground.simulation.scenario import Scenario

_USUAL_PERIOD_S = 1 / 14  # Between frames, as the simulator records them.
# As at 30 mph on a PC that records 12 frames a second. Closer frames only cost time.
_STEP_M = 1.1
_COMPENSATED_STEP_M = 0.45  # The compensator needs the steering's rate, and so more frames.
_LONGEST_PEDAL_STEP_S = 0.12  # With longer steps, the held speed would swing.
_MOST_IN_FLIGHT = 2


class LapStep(NamedTuple):
    place: Place
    offset_m: float
    speed_mph: float
    expert_steering: float
    jpeg: bytes = b""
    steering: float = math.nan


class Episode:
    """One drive of a policy.

    No answer is needed until the delay has passed, so the next frame is drawn meanwhile.
    """

    def __init__(
        self, name: str, policy: Policy, scenario: Scenario, expert_offset_m: float = 0.0
    ) -> None:
        self._expert_offset_m = expert_offset_m
        self._name = name
        self._policy = policy
        self._scenario = scenario
        self._compensator: LagCompensator | None = None
        if scenario.lag_compensation and scenario.delay_s > TOLERATED_LAG_S:
            self._compensator = LagCompensator()
        self._answers: deque[float] = deque(maxlen=len(scenario.smoothing))
        self._period_s = self._choose_period_s()
        # Holding a command for a period delays it by half of that. Longer periods must add no lag.
        delay_s = max(scenario.delay_s - (self._period_s - _USUAL_PERIOD_S) / 2, 0.0)
        self._in_flight = min(int(delay_s / self._period_s), _MOST_IN_FLIGHT)
        self.circuit = Circuit(
            scenario.track,
            scenario.layout,
            reverse=scenario.reverse,
            delay_s=delay_s - self._in_flight * self._period_s,
            has_shadows=scenario.shadows,
        )

    def drive(self, until: Callable[[], bool]) -> Iterator[LapStep]:
        """Yield each frame, with the policy's answer to it."""
        circuit = self.circuit
        drawing: deque[tuple[LapStep, Future[Observation]]] = deque()
        command = Action(circuit.car.steering)
        with ThreadPoolExecutor(self._in_flight + 1, thread_name_prefix="lap") as pool:
            while not until():
                car = circuit.car
                label = expert_steering(circuit, self._expert_offset_m)
                now = LapStep(circuit.place, circuit.offset_m, car.speed_mph, label)
                drawing.append(
                    (now, pool.submit(observe, circuit.camera(), now.speed_mph, car.wheel))
                )
                if len(drawing) > self._in_flight:
                    seen, answer = self._ask(*drawing.popleft())
                    yield seen
                    command = self._compensated(answer, seen.speed_mph)
                self._hold(command)
            for waiting in drawing:
                yield self._ask(*waiting)[0]

    def _choose_period_s(self) -> float:
        if self._policy.works_the_pedals or self._scenario.smoothing:  # Both count in frames.
            return _USUAL_PERIOD_S
        step_m = _COMPENSATED_STEP_M if self._compensator else _STEP_M
        return max(_USUAL_PERIOD_S, step_m / self._scenario.speed_m_per_s)

    def _ask(self, step: LapStep, drawn: Future[Observation]) -> tuple[LapStep, Action]:
        view = drawn.result()
        try:
            answer = self._policy.answer(view)
        except UserError as error:
            raise UserError(f"{self._name}, {step.place}: {error}") from error
        if weights := self._scenario.smoothing:
            self._answers.extendleft([answer.steering] * (1 if self._answers else len(weights)))
            answer = answer._replace(steering=sum(map(operator.mul, weights, self._answers)))
        return step._replace(jpeg=view.jpeg, steering=answer.steering), answer

    def _compensated(self, answer: Action, speed_mph: float) -> Action:
        if self._compensator is None:
            return answer
        now_s = self.circuit.car.time_s
        steering = self._compensator.update(
            answer.steering, now_s, self._scenario.delay_s, speed_mph
        )
        return answer._replace(steering=steering)

    def _hold(self, command: Action) -> None:
        """Hold a command until the next frame."""
        car = self.circuit.car
        steps = math.ceil(self._period_s / _LONGEST_PEDAL_STEP_S)
        for _ in range(steps):
            throttle = command.throttle
            if throttle is None:
                throttle = holding(car, self._scenario.speed_mph)
            car.command(command.steering, throttle)
            self.circuit.advance(self._period_s / steps)
