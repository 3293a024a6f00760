"""One training run, from recordings to a model file and its report."""

import hashlib
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w
from rich.console import Console

from clonedrive_core.model_file.store_layout import is_model_store
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import discard, safe_output_path
from clonedrive_core.proving_ground.diagnosis.experiments import diagnose as causes_of
from clonedrive_core.proving_ground.diagnosis.interventions import Subject
from clonedrive_core.proving_ground.laps.lap import LapResult, drive_lap
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.proving_ground.report.page import Section, is_our_report, write_report
from clonedrive_core.proving_ground.simulation.policy import as_policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.evaluation.comparison import Verdict, verdict_of_laps
from clonedrive_trainer.evaluation.trained_model import Provenance, TrainedModel
from clonedrive_trainer.networks.devices import DeviceName
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.networks.module_export import device_of
from clonedrive_trainer.reports.data_report import data_sections
from clonedrive_trainer.reports.model_report import learning_sections, model_sections
from clonedrive_trainer.reports.summary import replay_table, rows_in_words, summary_lines
from clonedrive_trainer.results import TrainResult
from clonedrive_trainer.training.checkpoint import (
    Checkpoint,
    Origin,
    is_our_checkpoint,
    read_checkpoint,
    run_key_of,
    save_checkpoint,
)
from clonedrive_trainer.training.cluster import Cluster, join_cluster
from clonedrive_trainer.training.history import best_epoch
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.training.progress import shown_epochs
from clonedrive_trainer.workflows import legacy
from clonedrive_trainer.workflows.plans import Plan

Judge = Callable[[Driver], Verdict]
_HELD_BACK_FOLDER = "held-back"  # A server does not look into its store's subfolders.


@dataclass(frozen=True, kw_only=True)
class Run(Plan):
    """A plan, with where its model goes and how it is judged."""

    out: Path
    seed: int = 0
    tries_int8: bool = False
    force: bool = False
    device: DeviceName = "auto"
    scenarios: Sequence[Scenario] = ()
    """The laps to drive at the end."""
    reference: Driver | None = None
    """A model that follows the road, to check the labels with. None skips that check."""
    trusts_labels: bool = False
    """Whether the model is written even if they do not fit."""

    @classmethod
    def of(cls, plan: Plan, out: Path, **how: Any) -> "Run":
        return cls(out=out, **vars(plan) | how)

    @property
    def recordings(self) -> list[Recording]:
        return [source.recording for source in self.sources if source.role != "practice"]

    @property
    def checkpoint_path(self) -> Path:
        return checkpoint_beside(self.out)

    @property
    def is_in_place(self) -> bool:
        """Whether the output would replace the parent model, or a copy of it."""
        if not (self.parent and self.out.is_file()):
            return False
        with self.out.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.parent.sha256

    def path_aside(self) -> Path:
        """Return a path for a model that is worse, or not judged yet: one that does no harm."""
        if is_model_store(self.out.parent):
            return safe_output_path(self.out.parent / _HELD_BACK_FOLDER / self.out.name)
        if self.is_in_place:
            return safe_output_path(self.out.with_suffix(f".learned{self.out.suffix}"))
        return self.out


def checkpoint_beside(model: Path) -> Path:
    return safe_output_path(model.with_suffix(".checkpoint"), is_our_checkpoint)


def report_beside(model: Path) -> Path:
    return safe_output_path(model.with_suffix(".report.html"), is_our_report)


def train(run: Run, console: Console, judge: Judge | None = None) -> TrainResult | None:
    """Train, and return the result; None in all processes but the leader. `judge` replaces laps."""
    started_s = time.perf_counter()
    with join_cluster(run.device) as cluster, ExitStack() as held:
        network = run.first_network(run.seed)
        if run.module is not None:
            held.callback(run.module.to, device_of(run.module))
        dataset = held.enter_context(closing(Dataset(run.sources, run.recipe)))
        held.callback(setattr, console, "quiet", console.quiet)
        console.quiet = not cluster.leads
        console.print(_opening_words(dataset, cluster))
        loop = _fit(run, network, dataset, cluster, console)
        if not cluster.leads:
            return None
        facts = _finish(run, loop, dataset, judge, console)
    return {**facts, "device": cluster.device.type, "seconds": time.perf_counter() - started_s}


def _opening_words(dataset: Dataset, cluster: Cluster) -> str:
    words = f"{rows_in_words(dataset.counts)} Training on {cluster.device.type}"
    words += f", in {cluster.processes} processes." if cluster.processes > 1 else "."
    return f"{words} No GPU: {cluster.why_no_gpu}." if cluster.why_no_gpu else words


def _fit(
    run: Run, network: TrainableNetwork, dataset: Dataset, cluster: Cluster, console: Console
) -> TrainingLoop:
    run_key = run_key_of(run.recipe, dataset, run.seed, cluster.processes, run.start_of(network))
    origin = Origin(run.request, run.recipe, run.is_warm_start)
    saved = None
    if cluster.leads:
        saved = _own_checkpoint(run, run_key, network, dataset, cluster.processes, console)
    loop = TrainingLoop(network, dataset, run.recipe, run.seed, cluster)
    if saved := cluster.leaders(saved):
        loop.resume(saved)
        console.print(f"Resuming after epoch {len(saved.history)}.")
    for _ in shown_epochs(loop, run.recipe.training.epochs, console):
        if cluster.leads:
            save_checkpoint(run.checkpoint_path, run_key, origin, loop.checkpoint())
    return loop


def _own_checkpoint(
    run: Run,
    run_key: str,
    network: TrainableNetwork,
    dataset: Dataset,
    processes: int,
    console: Console,
) -> Checkpoint | None:
    path = run.checkpoint_path
    if (saved := read_checkpoint(path)) is None:
        return None
    if saved.fits(network.state_dict()):
        first_keys = legacy.first_keys(run.recipe, dataset, run.seed, processes, network)
        if saved.run_key in (run_key, *first_keys):
            return saved
        if unknown := legacy.unverifiable_part(saved, run, dataset, run.seed, processes):
            console.print(
                f"{path} is from an earlier release, and cannot say which {unknown} it is of. If it"
                f" is of other {unknown}, stop now and delete it."
            )
            return saved
    console.print(f"{path} is from another recipe, data or seed; starting afresh.")
    return None


def _finish(
    run: Run, loop: TrainingLoop, dataset: Dataset, judge: Judge | None, console: Console
) -> TrainResult:
    """Judge and deliver the model. The checkpoint goes last, so that a stop here can resume."""
    provenance = Provenance(
        recipe=run.recipe,
        seed=run.seed,
        parent=run.parent,
        epochs=len(loop.history),
        history=loop.history,
        kept_epoch=best_epoch(loop.history).number,
        is_warm_start=run.is_warm_start,
    )
    trained = TrainedModel(loop.network, dataset, provenance, console, run.tries_int8)
    if run.reference:
        trained.check_labels(run.reference)
    scenarios = () if _is_refused(run, trained) else run.scenarios
    if judge:
        verdict = judge(trained.steer)
    else:
        verdict = verdict_of_laps([_lap(run.out, trained.steer, s, console) for s in scenarios])
    sections = [
        *model_sections(trained, loop.network),
        *learning_sections(loop.history, trained.replays),
        *data_sections(run.recordings, run.recipe, dataset),
    ]
    result = deliver(run, trained, verdict, "Training report", sections)
    discard(run.checkpoint_path)
    return {**result, "history": [epoch.as_json() for epoch in loop.history]}


def _lap(model: Path, steer: Driver, scenario: Scenario, console: Console) -> LapResult:
    lap = drive_lap(model.name, steer, scenario, console)
    if lap.grade == "laps":
        return lap
    subject = Subject(model.name, as_policy(steer), file=[str(model)])
    return replace(lap, causes=causes_of(subject, lap), is_diagnosed=True)


def _is_refused(run: Run, trained: TrainedModel) -> bool:
    return trained.scores.get("labels_fit_frames") is False and not run.trusts_labels


def deliver(
    run: Run,
    trained: TrainedModel,
    verdict: Verdict,
    title: str,
    sections: Sequence[Section],
    draft: Path | None = None,
) -> TrainResult:
    """Write a model and its report, and return the result. Every kind of training ends here.

    `draft` is a file that this run wrote before the verdict. It is replaced or removed.
    """
    out = (draft or run.path_aside()) if verdict.is_worse else run.out
    trained.scores["grade"] = verdict.grade
    trained.scores["tracks"] = verdict.tracks
    report = report_beside(out)
    result = TrainResult(
        model=str(out),
        report=str(report),
        notes=list(run.notes),
        warnings=[*trained.warnings, *run.warnings],
        settings=trained.settings,
    )
    result = {**result, **trained.scores, **trained.data, **verdict.facts}
    details = [*verdict.sections, *sections]
    if _is_refused(run, trained):
        _write_report(report, f"{title}: no model was written", result, details)
        raise UserError(
            f"{result['warnings'][0]}. No model was written; see {report}. To insist, run it again"
            " with --trust-labels"
        )
    _write_report(report, f"{title}: {out.name}", result, details)
    trained.write(out, force=run.force or out == draft)
    if draft and draft != out:
        discard(draft)
    return result


def _write_report(path: Path, title: str, result: TrainResult, details: Sequence[Section]) -> None:
    headline, *lines = summary_lines(result)
    if result.get("labels_fit_frames") is False:
        lines.insert(0, headline)
        headline = f"Warning: {result['warnings'][0]}."
    lines += result["notes"]
    lines += [f"Warning: {warning}." for warning in result["warnings"]]
    sections = [
        Section("Summary", lines, table=replay_table(result)),
        *details,
        Section("Settings, as resolved", listing=tomli_w.dumps(result["settings"])),
    ]
    write_report(path, title, sections, headline)
