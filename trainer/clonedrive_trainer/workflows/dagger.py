"""A model practising on a built-in track (DAgger, Ross et al. 2011).

It drives; the expert labels the places that it gets itself into; it learns, and drives again.
Every round has new scenery. A round is judged by the laps that begin the next, before it has
learned from them. So the laps that are reported in the end have no say in which round is kept.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console

from clonedrive_core.plumbing.progress import progress_bar
from clonedrive_core.proving_ground.laps.grading import drive_stretch
from clonedrive_core.proving_ground.laps.lap import LapResult, drive_lap, drive_once
from clonedrive_core.proving_ground.laps.lap_worker import LapJob, LapWorker
from clonedrive_core.proving_ground.offline.replay import Driver, ask
from clonedrive_core.proving_ground.report.page import Section, Table
from clonedrive_core.proving_ground.simulation.policy import as_policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.proving_ground.simulation.synthetic_data import as_recording, synthetic_frames
from clonedrive_core.proving_ground.track.course import COURSES, FIRST_ALTERED_SEED
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.lane_offset import LaneOffsets
from clonedrive_trainer.evaluation.comparison import (
    Scorecard,
    is_clearly_more,
    replay_held_out,
    verdict_against,
)
from clonedrive_trainer.evaluation.trained_model import Provenance, TrainedModel
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.reports.model_report import model_sections
from clonedrive_trainer.results import TrainResult
from clonedrive_trainer.training.checkpoint import Weights
from clonedrive_trainer.training.cluster import Cluster, join_cluster
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.workflows import plans
from clonedrive_trainer.workflows.run import Run, deliver

# Those before are the bundled model's and the warm start's, and those after grade a lap.
_FIRST_LAYOUT = 30
_LAYOUTS = 60
_LAYOUTS_A_ROUND = 4
_LAPS_A_ROUND = 2
_SYNTHETIC_FRAMES = 400  # For each layout of a round.
_SAFE_ROOM_M = 1.0  # With this much to spare on clean laps, it stops practising.
# A model that gets through this many of these stretches of the other track must not lose it.
_PROBE_STARTS_M = range(50, 1100, 150)
_PROBE_M = 40.0
_KNOWN_FROM_PROBES = 5
# Rehearsal holds it to its old answers only on our drawing. On real frames, it forgets as far as
# its weights move. So with no real frames, it keeps only as much of the change as laps safely.
_SHARES_OF_THE_CHANGE = (0.25, 0.5)


class _Round(NamedTuple):
    number: int
    trained: TrainedModel
    scorecard: Scorecard

    def as_json(self) -> dict[str, Any]:
        return {
            "round": self.number,
            "departures": self.scorecard.counted_departures,
            "room_m": self.scorecard.room_m,
        }

    def is_no_worse_than(self, other: "_Round") -> bool:
        """Compare two rounds. This one has learned more, so it wins a tie."""
        return self.scorecard.departures <= other.scorecard.departures and not is_clearly_more(
            self.scorecard.replay_departures, other.scorecard.replay_departures
        )


@dataclass
class _Practice:
    run: Run
    scenario: Scenario
    lane_offsets: LaneOffsets
    cluster: Cluster
    console: Console
    network: TrainableNetwork
    old_driver: Driver
    known: list[Scenario]
    """The other track, if the model knows it."""
    old_weights: Weights
    old_laps: list[Future[LapResult]]
    worker: LapWorker
    drawn: list[DataSource] = field(default_factory=list)

    def laps_before(self, number: int, most_departures: float = math.inf) -> list[LapJob]:
        """The laps that begin that round: both ways round, and once with shadows."""
        forwards = replace(self.scenario, layout=self._layouts_of(number)[0])
        drive = partial(
            drive_once,
            "the model",
            expert_offset_m=self.lane_offsets.get(self.scenario.track, 0.0),
            most_departures=most_departures,
        )
        scenarios = forwards, replace(forwards, reverse=True, shadows=True)
        return [partial(drive, scenario=scenario) for scenario in scenarios]

    def drive(self, trained: TrainedModel, laps: Sequence[LapJob]) -> Iterator[LapResult]:
        return self.worker.share(trained.model.SerializeToString(), laps, self.console)

    def play_round(self, number: int, laps: Sequence[LapResult]) -> _Round:
        self.drawn += [
            DataSource(recording, "practice") for recording in self._gathered(number, laps)
        ]
        recipe = plans.for_a_round(self.run.recipe, is_first=number == 1)
        with closing(Dataset([*self.drawn, *self.run.sources], recipe)) as dataset:
            wait(self.old_laps)  # Else a large network's threads, and so its rounding, would vary.
            loop = TrainingLoop(self.network, dataset, recipe, self.run.seed + number, self.cluster)
            with progress_bar(self.console) as bar:
                task = bar.add_task(f"learning, round {number}", total=loop.batches.per_epoch)
                loop.train_epoch(1, lambda: bar.advance(task))
            provenance = Provenance(self.run.recipe, self.run.seed, self.run.parent, number, number)
            finish = partial(TrainedModel, self.network, dataset, provenance, self.console)
            if (
                self.known
                and not self.run.sources
                and (least := self._least_change(number, finish))
            ):
                return least
            trained = finish()
        held_out = replay_held_out(trained.steer, self.run.sources, recipe)
        next_laps = self.drive(trained, self.laps_before(number + 1))
        return _Round(number, trained, Scorecard(list(next_laps), held_out))

    def _least_change(self, number: int, finish: Callable[[], TrainedModel]) -> _Round | None:
        """Part of the way from the old weights to the new (Wortsman et al. 2022), if that laps."""
        learned = _weights_of(self.network)
        found = None
        for share in _SHARES_OF_THE_CHANGE:
            self.network.load_state_dict(_between(self.old_weights, learned, share))
            trained = finish()
            laps = self.drive(trained, self.laps_before(number + 1, most_departures=0))
            safe = list(takewhile(lambda lap: lap.closest.room_m >= _SAFE_ROOM_M, laps))
            if len(safe) == _LAPS_A_ROUND:
                found = _Round(number, trained, Scorecard(safe, []))
                break
        self.network.load_state_dict(learned)
        return found

    def _gathered(self, number: int, laps: Sequence[LapResult]) -> list[Recording]:
        """Gather the frames where the model went wrong, and views from all over the road."""
        _, altered, *others = self._layouts_of(number)
        layouts = [FIRST_ALTERED_SEED + altered, *others]
        line_m = self.lane_offsets.get(self.scenario.track, 0.0)
        frames = [_worst_frames(f"round {number}", laps)]
        frames += [
            synthetic_frames(self.scenario.track, layout, _SYNTHETIC_FRAMES, line_m)
            for layout in layouts
        ]
        for scenario in self.known:
            frames += [
                self._rehearsed(synthetic_frames(scenario.track, n, _SYNTHETIC_FRAMES))
                for n in others
            ]
        return frames

    def _rehearsed(self, frames: Recording) -> Recording:
        """Labelled with the model's own old answers, as the expert would change how it drives."""
        pictures = (frames.frame(row) for row in range(len(frames)))
        labels = [ask(self.old_driver, picture) for picture in pictures if picture is not None]
        rows = [row._replace(steering=s) for row, s in zip(frames.rows, labels, strict=True)]
        return replace(frames, rows=rows)

    def _layouts_of(self, number: int) -> range:
        first = _FIRST_LAYOUT + (self.run.seed * 7 + number * _LAYOUTS_A_ROUND) % _LAYOUTS
        return range(first, first + _LAYOUTS_A_ROUND)


def practise(
    run: Run, scenario: Scenario, console: Console, lane_offsets: LaneOffsets | None = None
) -> TrainResult:
    """Run DAgger on a built-in track. Each of the recipe's epochs is a round."""
    assert run.parent
    started_s = time.perf_counter()
    old_driver = run.parent.steer
    best_so_far = run.path_aside()
    with join_cluster(run.device) as cluster, ExitStack() as held:
        network = run.first_network(run.seed)
        known = _other_tracks_known(old_driver, scenario)
        scenarios = [scenario, replace(scenario, reverse=True, shadows=True), *known]
        worker = held.enter_context(closing(LapWorker()))
        old_laps = [
            worker.submit((run.parent.content, drive))
            for drive in _graded_laps(run.parent.path.name, scenarios)
        ]
        practice = _Practice(
            run,
            scenario,
            lane_offsets=lane_offsets or {},
            cluster=cluster,
            console=console,
            network=network,
            old_driver=old_driver,
            known=known,
            old_weights=_weights_of(network),
            old_laps=old_laps,
            worker=worker,
        )
        rounds, best = _play(practice, best_so_far)

        laps = list(practice.drive(best.trained, _graded_laps(run.out.name, scenarios)))
        old_held_out = replay_held_out(old_driver, run.sources, run.recipe)
        old = Scorecard([lap.result() for lap in old_laps], old_held_out)
        verdict = verdict_against(old, Scorecard(laps, best.scorecard.held_out))

    best.trained.scores["epochs"] = len(rounds)
    sections = [_rounds_section(rounds, best), *model_sections(best.trained, stage="round")]
    result = deliver(run, best.trained, verdict, "After practice", sections, draft=best_so_far)
    return {
        **result,
        "rounds": [played.as_json() for played in rounds],
        "kept_round": best.number,
        "device": cluster.device.type,
        "seconds": time.perf_counter() - started_s,
    }


def _graded_laps(name: str, scenarios: Sequence[Scenario]) -> list[LapJob]:
    return [partial(drive_lap, name, scenario=scenario) for scenario in scenarios]


def _play(practice: _Practice, best_so_far: Path) -> tuple[list[_Round], _Round]:
    """All the rounds, and the best. That is always in the file, so Ctrl-C loses only one round."""
    console = practice.console
    laps = [drive(driver=practice.old_driver, console=console) for drive in practice.laps_before(1)]
    scorecard = Scorecard(laps, [])
    console.print(f"before: {_summary(scorecard)}")
    rounds: list[_Round] = []
    best = None
    try:
        for number in range(1, practice.run.recipe.training.epochs + 1):
            played = practice.play_round(number, scorecard.laps)
            scorecard = played.scorecard
            if best is None or played.is_no_worse_than(best):
                played.trained.write(best_so_far, force=practice.run.force or best is not None)
                best = played
            rounds.append(played)
            mark = "  *" if best is played else ""
            console.print(f"round {number}: {_summary(scorecard)}{mark}")
            if best is played and scorecard.room_m >= _SAFE_ROOM_M:
                break
    except KeyboardInterrupt:
        if best is None:
            raise
        console.print(f"Stopped. {best_so_far} is the best model so far, from round {best.number}.")
    assert best
    return rounds, best


def _weights_of(network: TrainableNetwork) -> Weights:
    return {name: weight.detach().cpu().clone() for name, weight in network.state_dict().items()}


def _between(old: Weights, new: Weights, share: float) -> Weights:
    """A count, such as batch norm keeps, stays the new one."""
    return {
        name: old[name].lerp(tensor, share) if tensor.is_floating_point() else tensor
        for name, tensor in new.items()
    }


def _other_tracks_known(driver: Driver, scenario: Scenario) -> list[Scenario]:
    def knows(other: Scenario) -> bool:
        passed = sum(
            drive_stretch(
                name="the old model",
                policy=as_policy(driver),
                scenario=other,
                start_m=start_m,
                end_m=start_m + _PROBE_M,
            )
            for start_m in _PROBE_STARTS_M
        )
        return passed >= _KNOWN_FROM_PROBES

    if scenario.track not in COURSES:
        return []
    others = (replace(scenario, track=track) for track in COURSES if track != scenario.track)
    return list(filter(knows, others))


def _worst_frames(name: str, laps: Sequence[LapResult]) -> Recording:
    """The third in which the model was furthest from the expert."""
    seen = [step for lap in laps for step in lap.steps]
    errors = [abs(lap_step.steering - lap_step.expert_steering) for lap_step in seen]
    worst = [seen[at] for at in np.argsort(errors)[2 * len(errors) // 3 :]]
    return as_recording(
        name, [step.jpeg for step in worst], [step.expert_steering for step in worst]
    )


def _summary(scorecard: Scorecard) -> str:
    counts = "; ".join(f"{len(lap.departures)} on {lap.scenario}" for lap in scorecard.laps)
    if scorecard.departures:
        return f"departures: {counts}"
    return f"departures: {counts}; {scorecard.room_m:.1f} m to spare"


def _rounds_section(rounds: Sequence[_Round], best: _Round) -> Section:
    rows = [
        (played.number, played.scorecard.counted_departures, round(played.scorecard.room_m, 2))
        for played in rounds
    ]
    text = f"Round {best.number} was kept. Each round drove both ways round, in scenery of its own."
    return Section("Rounds", [text], table=Table(("round", "departures", "metres to spare"), rows))
