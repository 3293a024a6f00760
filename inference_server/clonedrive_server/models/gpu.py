"""A model on a GPU, whichever vendor's, and measuring whether it is worth running there."""

import statistics
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.devices import DeviceError, installed_gpus, is_software
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.model_file.road_monitor import ROAD_MONITOR_FILE
from clonedrive_core.plumbing.choices import Device
from clonedrive_core.plumbing.sandbox import Pulse
from clonedrive_core.recording.frames import Floats, Image
from clonedrive_server.models.validation import road_frames

AGREES_WITHIN = 1e-3  # Of full lock: a fortieth of a degree.
_BATCH_SIZE_RATIO = 4  # Between the sizes. Each costs a session, and padding costs little.
_TIMED_RUNS = 9
_CLEARLY_FASTER = 0.8  # Of the CPU's time. The simulator needs the GPU too.
# A WebGPU device takes one caller, and CUDA gains nothing by two.
_one_at_a_time = threading.Lock()


def batch_sizes(largest: int) -> list[int]:
    sizes = [1]
    while sizes[-1] < largest:
        sizes.append(min(sizes[-1] * _BATCH_SIZE_RATIO, largest))
    return sizes


class GpuModel:
    """A warm session for each batch size, as a GPU plans anew for each shape.

    Any failure is a `DeviceError`. Whether the model is to blame, only the CPU can tell.
    """

    def __init__(self, content: bytes, device: Device, sizes: Sequence[int]) -> None:
        self.device = device
        self._sessions: dict[int, SteeringModel] = {}
        for size in sizes:
            with _one_at_a_time:
                self._sessions[size] = SteeringModel(content, device)
            self.predict(_road_batch(size))  # CUDA can open, and then fail at its first run.

    def takes(self, count: int) -> bool:
        return any(count <= size < count * _BATCH_SIZE_RATIO for size in self._sessions)

    def predict(self, frames: Image) -> Floats:
        count = len(frames)
        size = min(size for size in self._sessions if size >= count)
        padded = frames if size == count else frames[np.arange(size) % count]
        try:
            with _one_at_a_time:
                return self._sessions[size].predict(padded)[:count]
        except BadModelError as error:
            raise DeviceError(str(error)) from error

    def check_against(self, cpu: SteeringModel) -> None:
        for size in self._sessions:
            frames = _road_batch(size)
            difference = np.abs(self.predict(frames) - cpu.predict(frames)).max()
            if not difference <= AGREES_WITHIN:
                raise DeviceError(f"its steering differs from the CPU's by {difference:.2g}")


class Choice(NamedTuple):
    device: Device
    sizes: list[int]
    """The batch sizes at which that GPU is faster."""
    note: str
    has_a_gpu: bool = True
    """False if none works with any model, so that there is no use in measuring the next."""


def measure(job: tuple[bytes, list[int]], pulse: Pulse) -> Choice:
    """Choose a model's device. It runs in a sandbox, as a driver may crash, or stall every car."""
    content, sizes = job
    cpu = SteeringModel(content)
    notes = []
    has_a_gpu = False
    for device in installed_gpus():
        try:
            _check_usable(device)
            has_a_gpu = True
            gpu = GpuModel(content, device, sizes)
            gpu.check_against(cpu)
            times_ms = {
                size: (_time_ms(gpu.predict, size), _time_ms(cpu.predict, size)) for size in sizes
            }
        except DeviceError as error:
            notes.append(f"{device} is not used: {error}")
            continue
        pulse()
        measured = (
            f"{gpu_ms:.2f} against {cpu_ms:.2f} ms for {size}"
            for size, (gpu_ms, cpu_ms) in times_ms.items()
        )
        notes.append(f"beside the CPU, {device} takes {', '.join(measured)}")
        faster = [
            size for size, (gpu_ms, cpu_ms) in times_ms.items() if gpu_ms < _CLEARLY_FASTER * cpu_ms
        ]
        if faster:
            notes.append(f"so it runs the batches of {', '.join(map(str, faster))}")
            return Choice(device, faster, "; ".join(notes))
    return Choice("cpu", [], "; ".join(notes), has_a_gpu)


def _check_usable(device: Device) -> None:
    if is_software(device):
        raise DeviceError("its driver is software")
    try:
        SteeringModel(ROAD_MONITOR_FILE.read_bytes(), device).run(_road_batch(1))
    except BadModelError as error:
        raise DeviceError(str(error)) from error


def _road_batch(size: int) -> Image:
    frames = road_frames()
    return frames[np.arange(size) % len(frames)]


def _time_ms(predict: Callable[[Image], Floats], size: int) -> float:
    frames = _road_batch(size)
    times_s = []
    for _ in range(_TIMED_RUNS):
        started_s = time.perf_counter()
        predict(frames)
        times_s.append(time.perf_counter() - started_s)
    return 1000 * statistics.median(times_s)
