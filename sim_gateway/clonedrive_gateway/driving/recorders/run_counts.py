"""The recorded runs, with how many frames each holds, and who steered them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.recording.frame_facts import FACTS_NAME
from clonedrive_core.recording.logs.sources import LOG_NAME
from clonedrive_core.recording.run_files import FORMAT_1_MARKS
from clonedrive_core.recording.writer import FEWEST_TAKEN_OVER_FRAMES, RUN_MARKER

_RUNS_OFFERED = 3
_RUNS_COUNTED = 30  # At a start, which must stay quick.


@dataclass
class RunCounts:
    folder: Path
    frames: int = 0
    frames_by_person: int = 0
    frames_by_safety_driver: int = 0

    @property
    def can_teach(self) -> bool:
        return self.frames_by_person + self.frames_by_safety_driver >= FEWEST_TAKEN_OVER_FRAMES


class Runs:
    """They are found on the disk, so that a restart loses none."""

    def __init__(self, folder: Path) -> None:
        """`folder` is a run itself, or else holds some."""
        self._runs: dict[Path, RunCounts] = {}
        with suppress(OSError):
            markers = list(folder.glob(RUN_MARKER)) or sorted(folder.glob(f"run-*/{RUN_MARKER}"))
            self._runs = {file.parent: _counted(file.parent) for file in markers[-_RUNS_COUNTED:]}

    def counts_of(self, folder: Path) -> RunCounts:
        return self._runs.setdefault(folder, RunCounts(folder))

    def offered(self) -> list[RunCounts]:
        """Return the latest, after a few earlier ones. Those that can teach are preferred."""
        runs = [run for run in list(self._runs.values()) if run.folder.is_dir()]
        earlier = sorted(runs[:-1], key=lambda run: run.can_teach)[1 - _RUNS_OFFERED :]
        return [run for run in runs if run in earlier or run is runs[-1]]


def _counted(run: Path) -> RunCounts:
    def contents(name: str) -> Iterator[bytes]:
        return (file.read_bytes() for file in [*run.glob(name), *run.glob(f"car-*/{name}")])

    def lines(name: str) -> int:
        return sum(content.count(b"\n") for content in contents(name))

    steered = {authority: lines(name) for authority, name in FORMAT_1_MARKS.items()}
    for content in contents(FACTS_NAME):
        for authority in steered:
            steered[authority] += content.count(f'"authority":"{authority}"'.encode())
    return RunCounts(run, lines(LOG_NAME), steered["person"], steered["safety_driver"])
