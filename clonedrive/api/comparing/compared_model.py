"""Driving each model in several sceneries, and telling real differences from noise."""

import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from clonedrive.api.models import Model
from clonedrive.output import error_console
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.progress import progress_bar
from clonedrive_core.proving_ground.laps.lap import LapResult, drive_lap
from clonedrive_core.proving_ground.offline.replay import Scores, replay, score
from clonedrive_core.proving_ground.offline.road import road_to_judge_by
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.evaluation.comparison import Scorecard

SCENERIES = (0, 98, 99)  # Nothing of ours trains on these layouts.
_TIMED_FRAMES = 100


@dataclass(frozen=True)
class ComparedModel:
    model: Model
    scorecards: list[Scorecard]
    """One for each scenery."""
    replay: Scores | None
    frame_ms: float

    @property
    def laps(self) -> list[LapResult]:
        return [lap for scorecard in self.scorecards for lap in scorecard.laps]


def run_trials(
    models: Sequence[Model], scenarios: Sequence[Scenario], recordings: Sequence[Recording]
) -> list[ComparedModel]:
    frames_ms = _frame_times_ms(models)  # First, while nothing else runs.
    pool = ThreadPoolExecutor(usable_cores(), thread_name_prefix="trial")
    try:
        coming = [
            [pool.submit(_drive, model, scenarios, layout) for layout in SCENERIES]
            for model in models
        ]
        trials = []
        with progress_bar(error_console()) as bar:
            task = bar.add_task("driving", total=len(models))
            for model, laps, frame_ms in zip(models, coming, frames_ms, strict=True):
                replays = [
                    replay(model.steer, recording, road=road_to_judge_by(recording))
                    for recording in recordings
                ]
                by_source = [
                    (DataSource(recording), score([driven]))
                    for recording, driven in zip(recordings, replays, strict=True)
                ]
                scorecards = [Scorecard(lap.result(), by_source) for lap in laps]
                trials.append(
                    ComparedModel(model, scorecards, score(replays) if replays else None, frame_ms)
                )
                bar.advance(task)
        return trials
    finally:
        pool.shutdown(cancel_futures=True)


def _drive(model: Model, scenarios: Sequence[Scenario], layout: int) -> list[LapResult]:
    smoothing = model.smoothing
    laps = (
        drive_lap(model.name, model.steer, replace(scenario, layout=layout, smoothing=smoothing))
        for scenario in scenarios
    )
    # Without their frames, which would take 30 MB a lap.
    return [replace(lap, steps=[step._replace(jpeg=b"") for step in lap.steps]) for lap in laps]


def _frame_times_ms(models: Sequence[Model]) -> list[float]:
    frame = Circuit("lake").view()
    seconds: list[list[float]] = [[] for _ in models]
    for _ in range(_TIMED_FRAMES):  # Interleaved, so that a busy spell slows all.
        for model, taken in zip(models, seconds, strict=True):
            started_s = time.perf_counter()
            model.steer(frame)
            taken.append(time.perf_counter() - started_s)
    return [1000 * statistics.median(taken) for taken in seconds]
