"""Rebuild the bundled model: `python -m trainer.bundled OUT.onnx RECORDING...`."""

import sys
import tempfile
from pathlib import Path

from rich.console import Console

from proving_ground.track.circuit import Circuit
from proving_ground.track.expert import record_laps
from proving_ground.track.layout import Kind
from recording.reader import open_recording
from recording.selection import select
from trainer.recipe import load_recipe
from trainer.run import Run, train
from trainer.samples import Footage

# Kind, layout and speed. Layout 0, which the demo and the tests drive, stays unseen.
_LAPS: tuple[tuple[Kind, int, float], ...] = (
    ("gentle", 1, 30),
    ("gentle", 2, 30),
    ("winding", 3, 20),
    ("winding", 4, 20),
)
# The jungle is the hardest, and has the fewest images.
_WEIGHTS = {"jungle-middle": 3.0, "jungle-shadows": 3.0, "mountain": 2.5, "built-in": 0.4}


def rebuild(out: Path, recordings: list[Path]) -> None:
    console = Console(stderr=True)
    with tempfile.TemporaryDirectory() as scratch:
        built_in = Path(scratch) / "built-in"
        for kind, layout, speed_mph in _LAPS:
            record_laps(Circuit(kind, layout), built_in / f"{kind}-{layout}", 1, speed_mph)
        chosen = select([open_recording(path) for path in (*recordings, built_in)])
        footage = [Footage(one, weight=_WEIGHTS.get(one.name, 1.0)) for one in chosen]
        console.print(train(Run(footage, load_recipe("bundled"), out, force=True), console))


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]), [Path(argument) for argument in sys.argv[2:]])
