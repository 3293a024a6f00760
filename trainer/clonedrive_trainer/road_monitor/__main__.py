"""Train the road monitor: `python -m clonedrive_trainer.road_monitor OUT.onnx RECORDING...`."""

import sys
from pathlib import Path

from rich.console import Console

from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.plumbing.heap import settle_for_training
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.selection import select
from clonedrive_trainer.road_monitor.data import real_rows, rendered_frames
from clonedrive_trainer.road_monitor.training import train


def rebuild(out: Path, recordings: list[Path]) -> None:
    console = Console(stderr=True)
    settle_for_training()
    real = real_rows(select([open_recording(path) for path in recordings]))
    console.print(f"{len(real.labels):,} real rows. Rendering takes some minutes.")
    model = train(rendered_frames(), real, console)
    write_atomically(out, model.SerializeToString())


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]), [Path(argument) for argument in sys.argv[2:]])
