"""Everything that recordings can tell about one model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from clonedrive_core.car.lag_compensator import TOLERATED_LAG_S
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.offline.replay import (
    AS_RECORDED,
    Conditions,
    Departure,
    Driver,
    Scores,
    replay,
    score,
)
from clonedrive_core.proving_ground.offline.road import road_to_judge_by
from clonedrive_core.proving_ground.offline.side_check import SideCheck, check_sides
from clonedrive_core.recording.recording import Recording

MACHINE_LAGS_S = {"fast": 0.13, "slow": 0.3}  # The simulator at 60 and at 10 frames a second.
SPEEDS_TRIED_MPH = (30, 25, 20, 15, 10, 5)
# Departures that happen even so are not the speed's doing, and may be the driver's line.
_CRAWLING = Conditions(speed_mph=SPEEDS_TRIED_MPH[-1])
_FORGIVEN_PER_KM = 2.0  # A driver's own wandering gives about as many.
SHORTEST_FOR_TOP_SPEED_KM = 0.6  # A shorter way may hold none of the bends that limit the speed.


@dataclass(frozen=True)
class Evaluation:
    model: str
    total: Scores
    by_recording: list[tuple[str, Scores]]
    departures: list[Departure] = field(repr=False)
    side_check: SideCheck | None
    excursions: list[Departure] = field(repr=False)
    conditions: Conditions
    warnings: list[str]
    _driver: Driver = field(repr=False)
    _recordings: Sequence[Recording] = field(repr=False)
    lag_compensation: bool = True
    """Whether the top speeds and `compensated_departures` get the gateway's compensation."""

    @cached_property
    def top_speed_mph(self) -> dict[str, int | None]:
        """The top speed on a fast and on a slow machine.

        None if it keeps to the driver's path at no speed, or if the way is too short to tell.
        """
        if self.total.km < SHORTEST_FOR_TOP_SPEED_KM:
            return dict.fromkeys(MACHINE_LAGS_S)
        most = int(_FORGIVEN_PER_KM * self.total.km)
        allowed = self._count(_CRAWLING, most + 1) if self.total.departures else 0
        if allowed > most:
            return dict.fromkeys(MACHINE_LAGS_S)

        def holds(lag_s: float, speed_mph: float) -> bool:
            return (
                self._count(Conditions(lag_s, speed_mph, self.lag_compensation), allowed + 1)
                <= allowed
            )

        return {
            machine: next((mph for mph in SPEEDS_TRIED_MPH if holds(lag_s, mph)), None)
            for machine, lag_s in MACHINE_LAGS_S.items()
        }

    @cached_property
    def compensated_departures(self) -> int:
        """The departures with a long lag compensated, as the gateway does."""
        if self.conditions.delay_s <= TOLERATED_LAG_S or not self.lag_compensation:
            return self.total.departures
        return self._count(replace(self.conditions, is_compensated=True), float("inf"))

    @property
    def judged_by_the_road(self) -> list[str]:
        """The recordings that a model drove. The others are judged by their driver's path."""
        return [recording.name for recording in self._recordings if recording.by_model]

    def as_json(self) -> dict[str, Any]:
        sides = self.side_check
        return {
            "model": self.model,
            **asdict(self.total),
            "delay_s": self.conditions.delay_s,
            "speed_mph": self.conditions.speed_mph,
            "lag_compensation": self.lag_compensation,
            "judged_by_the_road": self.judged_by_the_road,
            "compensated_departures": self.compensated_departures,
            "top_speed_mph": self.top_speed_mph,
            "recordings": [{"name": name, **asdict(scores)} for name, scores in self.by_recording],
            "departed_at": list(map(_without_view, self.departures)),
            "excursions_at": list(map(_without_view, self.excursions)),
            "side_check": sides and {**asdict(sides), "disagreement": sides.disagreement},
            "warnings": self.warnings,
        }

    def _count(self, conditions: Conditions, most: float) -> int:
        count = 0
        for recording in self._recordings:
            count += len(
                replay(
                    self._driver,
                    recording=recording,
                    stretches=None,
                    with_open_loop=False,
                    conditions=conditions,
                    most_departures=most - count,
                    road=road_to_judge_by(recording),
                ).departures
            )
        return count


def evaluate(
    model_name: str,
    driver: Driver,
    recordings: Sequence[Recording],
    conditions: Conditions = AS_RECORDED,
    lag_compensation: bool = True,
) -> Evaluation:
    replays = []
    by_recording = []
    for recording in (
        recording
        for recording in recordings
        if recording.kept_stretches or recording is recordings[0]
    ):
        try:
            replays.append(
                replay(driver, recording, conditions=conditions, road=road_to_judge_by(recording))
            )
            by_recording.append((recording.name, score(replays[-1:])))
        except UserError as error:
            raise UserError(f"{model_name} on {recording.name}: {error}") from error
    sides = check_sides(driver, recordings)
    return Evaluation(
        model=model_name,
        total=score(replays),
        by_recording=by_recording,
        departures=[departure for replay in replays for departure in replay.departures],
        side_check=sides,
        excursions=[excursion for replay in replays for excursion in replay.excursions],
        conditions=conditions,
        warnings=[f"{model_name}: {sides.warning}"] if sides and sides.warning else [],
        _driver=driver,
        _recordings=recordings,
        lag_compensation=lag_compensation,
    )


def _without_view(departure: Departure) -> dict[str, Any]:
    return {key: value for key, value in vars(departure).items() if key != "view"}
