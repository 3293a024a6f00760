"""The recorded runs, with how many frames each holds, and who steered them."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.recording.frame_facts import FACTS_NAME, Authority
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
    def count(name: str, wanted: str = "\n") -> int:
        files = [*run.glob(name), *run.glob(f"car-*/{name}")]
        return sum(file.read_bytes().count(wanted.encode()) for file in files)

    def steered_by(authority: Authority) -> int:
        return count(FACTS_NAME, f'"authority":"{authority}"') + count(FORMAT_1_MARKS[authority])

    return RunCounts(run, count(LOG_NAME), steered_by("person"), steered_by("safety_driver"))
