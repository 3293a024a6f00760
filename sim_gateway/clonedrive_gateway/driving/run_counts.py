"""How many frames each recorded run holds, and who steered them."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.recording.logs.sources import LOG_NAME
from clonedrive_core.recording.writer import (
    FEWEST_TAKEN_OVER_FRAMES,
    PERSON_MARKS,
    RUN_MARKER,
    SAFETY_DRIVER_MARKS,
)


@dataclass
class RunCounts:
    folder: Path
    frames: int = 0
    frames_by_person: int = 0
    frames_by_safety_driver: int = 0

    @property
    def can_teach(self) -> bool:
        return self.frames_by_person + self.frames_by_safety_driver >= FEWEST_TAKEN_OVER_FRAMES


def runs_in(folder: Path, most: int) -> list[RunCounts]:
    """Return the folder itself if it is a run, or else its latest runs, oldest first."""
    with suppress(OSError):
        markers = list(folder.glob(RUN_MARKER)) or sorted(folder.glob(f"run-*/{RUN_MARKER}"))
        return [_counted(marker.parent) for marker in markers[-most:]]
    return []


def _counted(run: Path) -> RunCounts:
    def lines(name: str) -> int:
        files = [*run.glob(name), *run.glob(f"car-*/{name}")]
        return sum(file.read_bytes().count(b"\n") for file in files)

    return RunCounts(run, lines(LOG_NAME), lines(PERSON_MARKS), lines(SAFETY_DRIVER_MARKS))
