"""Rebuild the bundled model: `python -m clonedrive_trainer.bundled OUT.onnx RECORDING...`."""

import sys
from pathlib import Path

from rich.console import Console

from clonedrive_core.proving_ground.simulation.synthetic_data import synthetic_frames
from clonedrive_core.proving_ground.track.course import FIRST_ALTERED_SEED
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.selection import select
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.workflows.plans import for_the_bundled_model
from clonedrive_trainer.workflows.run import Run, train

# Track, layouts, frames of each, and their weight. Layout 0, which judges, stays unseen.
_PRACTICE: tuple[tuple[Kind, range, int, float], ...] = (
    ("jungle", range(1, 17), 1500, 0.2),
    ("jungle", range(FIRST_ALTERED_SEED, FIRST_ALTERED_SEED + 24), 1000, 0.2),
    ("lake", range(1, 7), 1000, 0.133),
    ("lake", range(FIRST_ALTERED_SEED, FIRST_ALTERED_SEED + 6), 1000, 0.133),
    ("gentle", range(1, 4), 1000, 0.133),
    ("winding", range(1, 5), 1000, 0.133),
)
# The jungle is the hardest, and has the fewest real images.
_WEIGHTS = {"jungle-middle": 3.0, "jungle-shadows": 3.0, "mountain": 2.5}


def practice() -> list[DataSource]:
    return [
        DataSource(synthetic_frames(track, layout, count), "practice", weight)
        for track, layouts, count, weight in _PRACTICE
        for layout in layouts
    ]


def rebuild(out: Path, recordings: list[Path]) -> None:
    console = Console(stderr=True)
    chosen = select([open_recording(path) for path in recordings])
    sources = [
        DataSource(recording, weight=_WEIGHTS.get(recording.name, 1.0)) for recording in chosen
    ] + practice()
    console.print(train(Run.of(for_the_bundled_model(sources), out, force=True), console))


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]), [Path(argument) for argument in sys.argv[2:]])
