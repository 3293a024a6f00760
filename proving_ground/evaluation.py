"""Everything that recordings can tell about one model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from plumbing.errors import UserError
from proving_ground.replay import Departure, Driver, Scores, replay, score
from proving_ground.side_check import SideCheck, check_sides
from recording.reader import Recording


@dataclass(frozen=True)
class Evaluation:
    model: str
    total: Scores
    by_recording: list[tuple[str, Scores]]
    departures: list[Departure]
    side_check: SideCheck | None

    @property
    def warnings(self) -> list[str]:
        warning = self.side_check.warning if self.side_check else None
        return [f"{self.model}: {warning}"] if warning else []

    def as_json(self) -> dict[str, Any]:
        sides = self.side_check
        return {
            "model": self.model,
            **asdict(self.total),
            "recordings": [{"name": name, **asdict(scores)} for name, scores in self.by_recording],
            "departed_at": [
                {key: value for key, value in vars(departure).items() if key != "view"}
                for departure in self.departures
            ],
            "side_check": sides and {**asdict(sides), "disagreement": sides.disagreement},
            "warnings": self.warnings,
        }


def evaluate(model_name: str, driver: Driver, recordings: Sequence[Recording]) -> Evaluation:
    replays, by_recording = [], []
    for recording in recordings:
        try:
            replays.append(replay(driver, recording))
            by_recording.append((recording.name, score(replays[-1:])))
        except UserError as error:
            raise UserError(f"{model_name} on {recording.name}: {error}") from error
    departures = [departure for one in replays for departure in one.departures]
    sides = check_sides(driver, recordings)
    return Evaluation(model_name, score(replays), by_recording, departures, sides)
