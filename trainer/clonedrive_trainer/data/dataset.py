"""From recordings to labelled samples: which images, with what steering, seen how often."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.recording import CENTER, LEFT, RIGHT, Recording
from clonedrive_trainer.data.frame_cache import FrameCache
from clonedrive_trainer.data.labels import balanced, smoothed_steering
from clonedrive_trainer.data.split import Split, split_again, split_rows
from clonedrive_trainer.recipe import Recipe

Role = Literal["laps", "rare", "recovery-left", "recovery-right", "practice"]
"""`practice` is frames of the built-in tracks, from any pose and with exact labels."""
Stretches = list[tuple[Recording, list[range]]]

SAMPLE = np.dtype(
    [
        ("slot", np.intp),
        ("steering", float),
        ("mirrored", bool),
        ("weight", float),
        ("to_partner", np.intp),  # How far on, among the samples, another view of its moment is.
        ("warps", bool),
    ]
)
_FEWEST_SAMPLES = 8
_PARTNERS = {CENTER: (LEFT, RIGHT), LEFT: (RIGHT, RIGHT), RIGHT: (LEFT, LEFT)}


class Share(NamedTuple):
    """How much of what training sees comes from all the sources that have this share."""

    of_samples: float
    is_least: bool = False
    """Sources that would have more anyway keep it."""


@dataclass(frozen=True)
class DataSource:
    recording: Recording
    role: Role = "laps"
    weight: float = 1.0
    share: Share | None = None
    split_before: Split | None = None
    """How these rows were split for the model that training goes on from."""

    def split(self, recipe: Recipe) -> Split:
        if self.role != "laps":  # The other kinds are too scarce, or too odd, to judge by.
            return Split(self.recording.usable, [], [])
        shares = recipe.training.validation_share, recipe.training.test_share
        if self.split_before:
            return split_again(self.recording, self.split_before, *shares)
        return split_rows(self.recording, *shares)


class Dataset:
    """Samples are arrays of `SAMPLE`, whose slots point into `frames`."""

    def __init__(
        self, sources: Sequence[DataSource], recipe: Recipe, frames_path: Path | None = None
    ) -> None:
        """Decode the frames, and label the samples.

        With `frames_path`, other processes can read its frames too.
        """
        self.sources = sources
        self._recipe = recipe
        self.frames = FrameCache(recipe.input.window, frames_path)
        self.counts: Counter[str] = Counter()
        self.validation_stretches: Stretches = []
        self.test_stretches: Stretches = []
        self.familiar_stretches: Stretches = []
        self.splits: list[tuple[Recording, Split]] = []

        training = []
        validation = [np.empty(0, SAMPLE)]
        for source in sources:
            recording = source.recording
            self.counts["practice_frames" if source.role == "practice" else "rows"] += len(
                recording
            )
            self.counts["standing_rows"] += int((~recording.moving).sum())
            self.counts["left_out_rows"] += len(recording.left_out)
            split = source.split(recipe)
            if source.role != "practice":
                self.splits.append((recording, split))
            if source.role == "laps":
                self.validation_stretches.append((recording, split.validation))
                self.test_stretches.append((recording, split.test))
                self.familiar_stretches.append((recording, split.familiar))
            training.append(self._samples(source, np.flatnonzero(split.training).tolist()))
            validation.append(self._samples(source, [r for rows in split.validation for r in rows]))

        self.training = np.concatenate(training)
        self._source_of_sample = np.repeat(np.arange(len(sources)), [len(t) for t in training])
        self.validation = np.concatenate(validation)
        self._check_enough()
        if limit := recipe.training.validation_samples:
            self.validation = np.random.default_rng(0).permutation(self.validation)[:limit]
        self.training["weight"] = balanced(
            self.training["steering"],
            self.training["weight"],
            recipe.data.balance,
            recipe.data.max_straight_share,
        )
        for share in dict.fromkeys(part.share for part in sources if part.share):
            self._give(share)
        self.counts["training_samples"] = len(self.training)
        self.counts["validation_samples"] = len(self.validation)

    @property
    def fingerprint(self) -> str:
        """A hash of the user's own frames and labels. Rendered frames vary between releases."""
        is_drawn = self._is_from([source.role == "practice" for source in self.sources])
        labels = self.training["steering"][~is_drawn].round(6).tobytes()
        return hashlib.sha256(self.frames.fingerprint + labels).hexdigest()

    @property
    def fingerprint_with_rendered(self) -> str:
        """A hash that also tells two sets of rendered frames apart, by their labels."""
        labels = self.training["steering"].round(6).tobytes()
        return hashlib.sha256(self.frames.fingerprint + labels).hexdigest()

    def share_of(self, is_chosen: Sequence[bool]) -> float:
        """Return the share of samples from some sources. `is_chosen` has a value for each."""
        weights = self.training["weight"]
        return float(weights[self._is_from(is_chosen)].sum() / weights.sum())

    def close(self) -> None:
        self.frames.close()

    def _is_from(self, is_chosen: Sequence[bool]) -> np.ndarray:
        return np.asarray(is_chosen)[self._source_of_sample]

    def _give(self, share: Share) -> None:
        """Weight some sources to their share. It is of samples: a row makes from one to six."""
        has_it = [source.share == share for source in self.sources]
        held = self.share_of(has_it)
        if held in (0, 1) or (share.is_least and held >= share.of_samples):
            return
        theirs = share.of_samples / held
        others = (1 - share.of_samples) / (1 - held)
        self.training["weight"] *= np.where(self._is_from(has_it), theirs, others)

    def _samples(self, source: DataSource, rows: list[int]) -> np.ndarray:
        recording = source.recording
        data = self._recipe.data
        images = self._labelled_images(source, [row for row in rows if recording.usable[row]])
        wanted = [(row, camera) for row, camera, _ in images]
        slots = self.frames.add(recording, wanted, is_fingerprinted=source.role != "practice")
        readable = [(*image, slot) for image, slot in zip(images, slots, strict=True) if slot >= 0]
        self.counts["unreadable_images"] += len(images) - len(readable)

        samples = []
        for row, views in groupby(readable, key=lambda image: image[0]):
            images_of_row = [image[1:] for image in views]
            weight = source.weight * (data.rare_weight if source.role == "rare" else 1.0)
            if data.side_cameras and (data.rows_count_equally or source.role == "practice"):
                weight *= 3 / len(images_of_row)
            kinds = [
                (camera, mirrored)
                for camera, _, _ in images_of_row
                for mirrored in (False, True)
                if not mirrored
                or data.mirror == "all"
                or (data.mirror, camera) == ("center", CENTER)
            ]
            labelled = {camera: (slot, within_full_scale(s)) for camera, s, slot in images_of_row}
            for at, (camera, mirrored) in enumerate(kinds):
                slot, steering = labelled[camera]
                partner = (_PARTNERS[camera][row % 2], mirrored)
                to_partner = kinds.index(partner) - at if partner in kinds else 0
                label = -steering if mirrored else steering
                samples.append((slot, label, mirrored, weight, to_partner, True))
        table = np.array(samples, SAMPLE)
        if source.role == "practice":  # Its poses are real, and any two labels can be compared.
            places = np.arange(len(table))
            table["warps"] = False
            table["to_partner"] = np.random.default_rng(0).permutation(places) - places
        return table

    def _labelled_images(self, source: DataSource, rows: list[int]) -> list[tuple[int, int, float]]:
        """Row, camera and steering."""
        recording = source.recording
        data = self._recipe.data
        if source.role == "practice":
            return [(row, CENTER, recording.steering[row]) for row in rows]
        steering = smoothed_steering(recording, data.smoothing_frames)
        if source.role in ("recovery-left", "recovery-right"):
            # Keep only the moments of steering back, seen from the camera nearest the edge.
            camera, inwards = (LEFT, 1) if source.role == "recovery-left" else (RIGHT, -1)
            return [
                (row, camera, steering[row] + inwards * data.recovery_steering)
                for row in rows
                if inwards * recording.steering[row] >= 0
            ]
        nudges = {CENTER: 0.0}
        if data.side_cameras:
            nudge = self._recipe.side_camera_steering
            nudges |= {LEFT: nudge, RIGHT: -nudge}
        return [
            (row, camera, steering[row] + nudge)
            for row in rows
            for camera, nudge in nudges.items()
            if camera == CENTER or recording.images[row][camera]
        ]

    def _check_enough(self) -> None:
        can_replay = any(stretches for _, stretches in self.validation_stretches)
        can_judge = (len(self.validation) and can_replay) or self.sources[0].role == "practice"
        if len(self.training) >= _FEWEST_SAMPLES and can_judge:
            return
        self.close()
        counts = self.counts
        raise UserError(
            f"too few usable rows to train on: of {counts['rows']}, {counts['standing_rows']} stand"
            f" still, {counts['left_out_rows']} are left out, and"
            f" {counts['unreadable_images']} images are missing or damaged"
        )
