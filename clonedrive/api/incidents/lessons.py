"""Incidents as data for `learn`: most to learn from, and some to test on."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from clonedrive.api.evaluation.candidates import Candidate
from clonedrive.api.incidents.listing import incidents_in
from clonedrive.api.incidents.replaying import scores_on
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import Recording

_HELD_OUT_ONE_IN = 4
_MOST_HELD_OUT = 40  # This bounds the time.


class Lessons:
    def __init__(self, paths: Sequence[Path]) -> None:
        found = [pair for path in paths for pair in incidents_in(path) if pair[1].road_events]
        self.paths = [
            path for path in paths if any(folder.is_relative_to(path) for folder, _ in found)
        ]
        # By a hash, so that tomorrow's run holds out much the same ones.
        found.sort(key=lambda pair: zlib.crc32(pair[0].name.encode()))
        count = max(len(found) // _HELD_OUT_ONE_IN, len(found) > 1)
        self.held_out = found[: min(count, _MOST_HELD_OUT)]
        self.learned_from = len(found) - len(self.held_out)
        self._unseen = [open_recording(folder).checksums for folder, _ in self.held_out]

    def without_the_held_out(self, recording: Recording) -> Recording:
        """A run, or the next incident, may hold the same frames."""
        if not (self._unseen and recording.facts):
            return recording
        rows = np.flatnonzero(np.isin(recording.checksums, np.concatenate(self._unseen)))
        return recording.without(set(rows.tolist()), "of the incidents that will test it")

    def scores(self, name: str, driver: Driver) -> dict[str, int]:
        scores = scores_on(Candidate(name, driver), self.held_out)
        return {outcome: scores[outcome] for outcome in ("passed", "failed")}
