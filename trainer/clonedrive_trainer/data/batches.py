"""An epoch of training batches, fixed by the seed and the epoch's number alone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np

from clonedrive_core.recording.frames import Floats, Image, Indices
from clonedrive_trainer.data.augmentation import Augmenter
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.recipe import Recipe

Batch = tuple[Image, Floats]


def load_plain(dataset: Dataset, samples: np.ndarray) -> Batch:
    """Mirrored where the sample says so, and otherwise as recorded."""
    images = dataset.frames.read(samples["slot"])
    for index in np.flatnonzero(samples["mirrored"]):
        cv2.flip(images[index], 1, dst=images[index])
    return images, samples["steering"]


def draw_by_weight(weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Systematic sampling: each sample comes as often as its weight says, within one."""
    shuffled = random.permutation(len(weights))
    edges = np.cumsum(weights[shuffled])
    marks = (np.arange(count) + random.random()) / count
    return random.permutation(shuffled[np.searchsorted(edges, marks * edges[-1])])


class Batches:
    """Process `rank` of `processes` gets its own part of every batch."""

    def __init__(
        self, dataset: Dataset, recipe: Recipe, seed: int, rank: int = 0, processes: int = 1
    ) -> None:
        self._dataset = dataset
        self._seed = seed
        self._rank = rank
        self._processes = processes
        self._augment = Augmenter(recipe.augment, recipe.input.window)
        wanted = recipe.training.samples_per_epoch or round(dataset.training["weight"].sum())
        self._views = 2 if recipe.training.pair_weight else 1
        self._part_size = max(
            recipe.training.batch_size // processes // self._views * self._views, 2
        )
        self.per_epoch = max(wanted // (self._part_size * processes), 1)
        self.samples_per_epoch = self.per_epoch * self._part_size * processes

    def epoch(self, number: int) -> Iterator[Batch]:
        order = self._draw(np.random.default_rng([self._seed, number]))
        parts = order.reshape(self.per_epoch, self._processes, -1)[:, self._rank]
        with ThreadPoolExecutor(1, thread_name_prefix="batches") as ahead:
            coming = ahead.submit(self._build, parts[0], number, 0)
            for step in range(1, len(parts)):
                ready = coming.result()
                coming = ahead.submit(self._build, parts[step], number, step)
                yield ready
            yield coming.result()

    def _draw(self, random: np.random.Generator) -> Indices:
        count = self.samples_per_epoch // self._views
        drawn = draw_by_weight(self._dataset.training["weight"], count, random)
        if self._views == 1:
            return drawn
        return np.column_stack([drawn, drawn + self._dataset.training["to_partner"][drawn]]).ravel()

    def _build(self, chosen: Indices, epoch: int, step: int) -> Batch:
        samples = self._dataset.training[chosen]
        images, steering = load_plain(self._dataset, samples)
        random = np.random.default_rng([self._seed, epoch, step + 1, self._rank])
        return images, self._augment(images, steering, random, samples["warps"])
