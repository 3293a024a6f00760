"""Our balanced, augmented samples, for a training loop of the user's own. It needs no torch."""

import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from clonedrive.api.inputs.recipes import RecipeLike, read_recipe
from clonedrive.api.inputs.recordings import Recordings
from clonedrive.api.training import data_sources
from clonedrive_core.plumbing.files import discard
from clonedrive_trainer.data.augmentation import Augmenter
from clonedrive_trainer.data.batches import draw_by_weight
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.scaling import prepared
from clonedrive_trainer.recipe import Recipe

Sample = tuple[np.ndarray, np.float32]


class Samples:
    """Training samples: each is a float32 image, as the recipe's `[input]` says, and its label.

    It holds no open file, so `DataLoader` can send it to worker processes on any system.
    """

    def __init__(
        self,
        sources: Sequence[DataSource],
        recipe: Recipe,
        seed: int | None,
        validation: bool,
        channels_last: bool,
    ) -> None:
        handle, name = tempfile.mkstemp(prefix="clonedrive-samples-")
        os.close(handle)
        self._path = Path(name)
        weakref.finalize(self, _discard_if_ours, self._path, os.getpid())
        with closing(Dataset(sources, recipe, self._path)) as dataset:
            self._index = dataset.frames.index
        self._table = dataset.validation
        self._augment = None
        if not validation:
            weights = dataset.training["weight"]
            count = recipe.training.samples_per_epoch or round(weights.sum())
            random = np.random.default_rng(seed or 0)
            self._table = dataset.training[draw_by_weight(weights, count, random)]
            self._augment = Augmenter(recipe.augment, recipe.input.window)
        self._shown = recipe.input
        self._seed = seed
        self._channels_last = channels_last

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"<{len(self):,} samples: {self._shown}>"

    def __getitem__(self, at: int) -> Sample:
        sample = self._table[[at]]
        with self._path.open("rb") as file:
            images = self._index.read(file, sample["slot"])
        if sample["mirrored"][0]:
            images = images[:, :, ::-1].copy()
        steering = sample["steering"]
        if self._augment:
            entropy = None if self._seed is None else [self._seed, int(at) % len(self)]
            steering = self._augment(images, steering, np.random.default_rng(entropy))
        picture = prepared(images[0], self._shown.scale, self._shown.color, self._shown.standardise)
        if not self._channels_last:
            picture = np.ascontiguousarray(picture.transpose(2, 0, 1))
        return picture, np.float32(steering[0])

    def __iter__(self) -> Iterator[Sample]:
        return (self[at] for at in range(len(self)))

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """All the images and all the labels, as Keras's `fit` takes them."""
        pictures = np.empty((len(self), *self[0][0].shape), np.float32)
        labels = np.empty(len(self), np.float32)
        for at, (picture, label) in enumerate(self):
            pictures[at] = picture
            labels[at] = label
        return pictures, labels


def samples(
    recordings: Recordings,
    recipe: RecipeLike | None = None,
    *,
    seed: int | None = None,
    validation: bool = False,
    channels_last: bool = False,
    keep_suspect: bool = False,
    leave_out: str | Sequence[str] = (),
) -> Samples:
    """Return the samples that training would draw.

    Without a `seed`, a sample is augmented anew each time that it is read.

    With `validation` they are the rows that training leaves out, and are not augmented.
    """
    chosen = read_recipe(recipe, is_for_own_network=True)
    sources, _ = data_sources([recordings], keep_suspect, leave_out, needs_torch=False)
    return Samples(sources, chosen, seed, validation, channels_last)


def _discard_if_ours(path: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # A forked worker inherits this call.
        discard(path)
