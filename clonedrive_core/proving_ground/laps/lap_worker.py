"""Laps on a second core. It takes a process, as two threads would take turns at Python's lock."""

from collections.abc import Callable, Iterator, Sequence

from rich.console import Console

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.sandbox import Pulse, pulsing
from clonedrive_core.plumbing.worker_pool import WorkerPool
from clonedrive_core.proving_ground.laps.lap import LapResult

LapJob = Callable[..., LapResult]
"""`drive_lap` or `drive_once`, with all of its arguments but `driver` and `console`."""

_LONGEST_SILENCE_S = 600.0


class LapWorker(WorkerPool[tuple[bytes, LapJob], LapResult]):
    """Drives the bytes of a model file, one lap after another."""

    def __init__(self) -> None:
        super().__init__(_drive_in_child, workers=1, longest_silence_s=_LONGEST_SILENCE_S)

    def share(
        self, model: bytes, drives: Sequence[LapJob], console: Console
    ) -> Iterator[LapResult]:
        """Drive every second lap there, and the others here. Yield them in their order."""
        begun = {at: self.submit((model, drives[at])) for at in range(1, len(drives), 2)}
        steer = SteeringModel(model).steer
        for at, drive in enumerate(drives):
            yield begun[at].result() if at in begun else drive(driver=steer, console=console)


def _drive_in_child(job: tuple[bytes, LapJob], pulse: Pulse) -> LapResult:
    content, drive = job
    return drive(driver=pulsing(SteeringModel(content).steer, pulse))
