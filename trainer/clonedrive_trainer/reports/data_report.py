"""A report's sections about recordings, and about what a recipe makes of them."""

from collections.abc import Sequence

import numpy as np

from clonedrive_core.plumbing.figures import BLUE, GREY, as_png, panels
from clonedrive_core.proving_ground.laps.lap_map import draw_coverage
from clonedrive_core.proving_ground.localisation.coverage import Coverage
from clonedrive_core.proving_ground.report.page import Section
from clonedrive_core.recording.bad_driving import find_bad_driving
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.batches import Batches
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.data.labels import HISTOGRAM_EDGES, smoothed_steering
from clonedrive_trainer.recipe import Recipe

PICTURES = 8
_SMOOTHING_ROWS_SHOWN = 400
_SPANS_SHOWN = 24
_MAPS_SHOWN = 4


def data_sections(
    recordings: Sequence[Recording],
    recipe: Recipe,
    dataset: Dataset | None,
    findings: Sequence[str] | None = None,
) -> list[Section]:
    """Describe recordings.

    Without a dataset, as for a log with no images, only what the log itself shows.
    `findings` take the place of each recording's own warnings and advice.
    """
    coverages = [Coverage(recording) for recording in recordings]
    advice = findings or [
        f"{coverage.recording.name}: {line}"
        for coverage in coverages
        for line in coverage.recording.warnings + coverage.advice
    ]
    frames = [
        (f"{recording.name}, row {row}: steering {recording.steering[row]:+z.2f}", frame)
        for recording in recordings
        for row, frame in recording.sample_frames(max(PICTURES // len(recordings), 1))
    ]
    sections = [Section("What to record more of", advice or ["Nothing stands out."])]
    sections += [_map(coverage) for coverage in coverages[:_MAPS_SHOWN] if coverage.track]
    sections.append(Section("Sample frames", pictures=frames))
    if dataset is not None:
        images, labels = next(Batches(dataset, recipe, seed=0).epoch(1))
        seen = [
            (f"label {label:+z.2f}", image) for image, label in zip(images, labels, strict=True)
        ]
        sections.append(
            Section("Augmented frames, as the network sees them", pictures=seen[:PICTURES])
        )
    sections.append(Section("Steering histograms", chart=_histograms(recordings, recipe, dataset)))
    sections.append(Section("Raw and smoothed steering", chart=_smoothing(recordings[0], recipe)))
    sections += filter(None, map(_bad_driving, coverages))
    return sections


def _map(coverage: Coverage) -> Section:
    text = [f"It shows {coverage}.", *map(str, coverage.takeovers[:_SPANS_SHOWN])]
    return Section(f"Where {coverage.recording.name} goes", text, chart=draw_coverage(coverage))


def _bad_driving(coverage: Coverage) -> Section | None:
    recording = coverage.recording
    spans = find_bad_driving(recording)
    pictures = [
        (f"row {row}, {recording.speed_mph[row]:.0f} mph: {moment}", frame)
        for span in spans[:_SPANS_SHOWN]
        for row, moment in (
            (span.first_row, "before"),
            ((span.first_row + span.worst_row) // 2, "on the way"),
            (span.worst_row, span.causes[0]),
            (span.last_row, "after"),
        )
        if (frame := recording.frame(row)) is not None
    ]
    title = f"Bad driving in {recording.name}"
    return (
        Section(title, list(map(str, coverage.bad_driving)), pictures=pictures) if spans else None
    )


def _histograms(recordings: Sequence[Recording], recipe: Recipe, dataset: Dataset | None) -> bytes:
    recorded = np.concatenate([recording.steering for recording in recordings])
    shown: list[tuple[str, np.ndarray, np.ndarray | None]] = [("As recorded", recorded, None)]
    if dataset is not None:
        steering = dataset.training["steering"]
        weights = dataset.training["weight"]
        if recipe.data.balance or recipe.data.max_straight_share < 1:
            shown.append(("Samples, before balancing", steering, None))
            shown.append(("After balancing", steering, weights))
        else:
            shown.append(("Samples, as training draws them", steering, weights))
    figure, axes = panels(1, len(shown), 11, 3)
    for panel, (title, values, counted) in zip(axes, shown, strict=True):
        panel.hist(values, HISTOGRAM_EDGES, weights=counted, color=BLUE)
        panel.set(title=title, xlabel="steering")
    return as_png(figure)


def _smoothing(recording: Recording, recipe: Recipe) -> bytes:
    figure, (panel,) = panels(1, 1, 11, 3)
    frames = recipe.data.smoothing_frames
    rows = slice(_SMOOTHING_ROWS_SHOWN)
    time_s = recording.time_s[rows]
    smoothed = smoothed_steering(recording, frames)[rows]
    panel.plot(time_s, recording.steering[rows], color=GREY, label="raw")
    panel.plot(time_s, smoothed, color=BLUE, label=f"mean of {frames}")
    panel.set(xlabel="s", ylabel="steering")
    panel.legend()
    return as_png(figure)
