"""The rows that a model trained on or held out, which its file keeps as checksums of their images.

A file from before 0.3.0 has only the names of its recordings, so those are matched by name.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clonedrive_core.model_file.ancestry import began_as_bundled
from clonedrive_core.model_file.metadata import DATA_KEY, PARENT_KEY, ROWS_KEY, json_entry
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.split import Split, split_rows, stretches_of
from clonedrive_trainer.recipe import Training

BUNDLED_RECORDINGS = ("lake-joystick", "jungle-middle", "jungle-shadows", "mountain")
_FORMAT_VERSION = 1
_CHECKSUM = np.dtype("<u4")
Checksums = NDArray[np.uint32]
Mask = NDArray[np.bool_]


class RowsSeen:
    def __init__(self, metadata: Mapping[str, str], training: Training) -> None:
        """Read a model's metadata. `training` is the table of its own recipe."""
        entry = json_entry(metadata, ROWS_KEY)
        self._trained = _decoded(entry.get("trained"))
        self._validation = _decoded(entry.get("validation"))
        self._test = _decoded(entry.get("test"))
        self._shares = training.validation_share, training.test_share
        self._split_by_name: set[str] = set()
        self._trained_by_name = _texts(entry.get("trained_by_name"))
        if not entry:
            own = _texts(json_entry(metadata, DATA_KEY).get("recordings"))
            earlier = _texts(json_entry(metadata, PARENT_KEY).get("recordings"))
            laps = {name for name in own if name.endswith(" (laps)")}
            self._split_by_name = _without_roles(laps)
            self._trained_by_name = _without_roles(earlier | (own - laps))
            if began_as_bundled(metadata):
                self._trained_by_name.update(BUNDLED_RECORDINGS)

    def split_of(self, recording: Recording) -> Split:
        """Return how the model's last training split these rows. Rows new to it are in no part."""
        if recording.name in self._split_by_name:
            return split_rows(recording, *self._shares)
        is_validation = _is_among(recording, self._validation)
        is_test = _is_among(recording, self._test)
        return Split(
            training=self.trained_on(recording) & ~is_validation & ~is_test,
            validation=stretches_of(recording, is_validation),
            test=stretches_of(recording, is_test),
        )

    def trained_on(self, recording: Recording) -> Mask:
        """Mark the rows that the model, or any of its ancestors, trained on."""
        if recording.name in self._trained_by_name:
            return np.ones(len(recording), bool)
        if recording.name in self._split_by_name:
            return split_rows(recording, *self._shares).training
        return _is_among(recording, self._trained)

    def entry_after(self, splits: Sequence[tuple[Recording, Split]]) -> dict[str, Any]:
        """Return the metadata entry of a model that began as this one, and trained on `splits`."""
        trained = [self._trained]
        validation = [self._validation]
        test = [self._test]
        for recording, split in splits:
            trained.append(recording.checksums[split.training | self.trained_on(recording)])
            validation += [recording.checksums[rows] for rows in split.validation]
            test += [recording.checksums[rows] for rows in split.test]
        just_trained = [
            _decoded(None),
            *(recording.checksums[split.training] for recording, split in splits),
        ]
        names = (self._trained_by_name | self._split_by_name) - {
            recording.name for recording, _ in splits
        }
        return {
            "format_version": _FORMAT_VERSION,
            "trained": _encoded(trained),
            "validation": _encoded(validation, without=just_trained),
            "test": _encoded(test, without=just_trained),
            "trained_by_name": sorted(names),
        }


def _is_among(recording: Recording, checksums: Checksums) -> Mask:
    if not len(checksums):  # So that no image is read for nothing.
        return np.zeros(len(recording), bool)
    return np.isin(recording.checksums, checksums)


def _encoded(parts: list[Checksums], without: Iterable[Checksums] = ()) -> str:
    no_image = np.zeros(1, np.uint32)
    checksums = np.setdiff1d(np.concatenate(parts), np.concatenate([no_image, *without]))
    return base64.b64encode(checksums.astype(_CHECKSUM).tobytes()).decode()


def _decoded(text: object) -> Checksums:
    try:
        return np.frombuffer(base64.b64decode(text if isinstance(text, str) else ""), _CHECKSUM)
    except ValueError:
        return np.empty(0, _CHECKSUM)


def _texts(listed: object) -> set[str]:
    return {name for name in listed if isinstance(name, str)} if isinstance(listed, list) else set()


def _without_roles(entries: set[str]) -> set[str]:
    """Return the names in entries such as "my-laps (laps)"."""
    return {entry.rpartition(" (")[0] for entry in entries}


NO_ROWS_SEEN = RowsSeen({}, Training())
