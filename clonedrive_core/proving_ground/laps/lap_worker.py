"""Laps on a second core. It takes a process, as two threads would take turns at Python's lock."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from rich.console import Console

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.sandbox import Pulse, Sandbox, pulsing
from clonedrive_core.proving_ground.laps.lap import LapResult

Drive = Callable[..., LapResult]
"""`drive_lap` or `drive_once`, with all of its arguments but `driver` and `console`."""

_LONGEST_SILENCE_S = 600.0


class LapWorker:
    """Drives the bytes of a model file, one lap after another."""

    def __init__(self) -> None:
        self._sandbox = Sandbox(_drive_in_child)
        self._queue = ThreadPoolExecutor(1, thread_name_prefix="laps")

    def begin(self, model: bytes, drive: Drive) -> Future[LapResult]:
        return self._queue.submit(self._run, model, drive)

    def share(self, model: bytes, drives: Sequence[Drive], console: Console) -> Iterator[LapResult]:
        """Drive every second lap there, and the others here. Yield them in their order."""
        begun = {at: self.begin(model, drives[at]) for at in range(1, len(drives), 2)}
        steer = SteeringModel(model).steer
        for at, drive in enumerate(drives):
            yield begun[at].result() if at in begun else drive(driver=steer, console=console)

    def close(self) -> None:
        """Stop at once, so that Ctrl-C does not wait for whole laps."""
        self._queue.shutdown(wait=False, cancel_futures=True)
        self._sandbox.shut_down()

    def _run(self, model: bytes, drive: Drive) -> LapResult:
        result = self._sandbox.run((model, drive), _LONGEST_SILENCE_S)
        if isinstance(result, UserError):
            raise result
        return result


def _drive_in_child(job: tuple[bytes, Drive], pulse: Pulse) -> LapResult | UserError:
    content, drive = job
    steer = pulsing(SteeringModel(content).steer, pulse)
    try:
        return drive(driver=steer)
    except UserError as error:
        return error
