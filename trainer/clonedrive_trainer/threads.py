"""How many threads torch gets while it trains, and how they wait.

Its threads spin while they wait for each other, so one that has to share its core holds up all the
rest: two trainings on two cores, with two threads each, take 25 times as long as with one each.
So a light network gets half of the cores, and the others build the batches and run the simulator.
A heavy one gets every core that no other program is using, which is measured as it trains.
"""

import ctypes
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import cv2
import psutil
import torch

from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.recording.camera import Window

_HEAVY_FROM_PIXELS = 10_000  # Of its input. The default network has 3,360, and NVIDIA's 13,200.
_HEAVY_FROM_PARAMETERS = 1_000_000
_REVIEW_S = 0.5  # Long enough for the system's clock ticks to measure a load.


def training_threads() -> int:
    if "OMP_NUM_THREADS" in os.environ:  # The user has chosen, or torchrun has.
        return torch.get_num_threads()
    return max(min(torch.get_num_threads(), usable_cores() // 2), 1)


def is_heavy(window: Window, parameters: Iterable[torch.Tensor]) -> bool:
    """Tell whether a step is long enough to gain from every core."""
    pixels = window.height * window.width
    count = sum(parameter.numel() for parameter in parameters)
    return pixels >= _HEAVY_FROM_PIXELS or count >= _HEAVY_FROM_PARAMETERS


class ThreadGovernor:
    """Gives a heavy network's steps the free cores."""

    def __init__(self, is_wanted: bool, device: torch.device) -> None:
        self._is_on = is_wanted and device.type == "cpu" and "OMP_NUM_THREADS" not in os.environ
        self._resting = torch.get_num_threads()
        physical_cores = psutil.cpu_count(logical=False) or usable_cores()
        self._most = min(usable_cores(), max(physical_cores, 2))  # Two virtual cores still gain.
        self._load = OthersLoad()
        self._threads = 0

    def review(self) -> None:
        """Call before each step."""
        if not self._is_on:
            return
        if not self._threads:  # The first step waits for a first measurement.
            time.sleep(max(_REVIEW_S - self._load.age_s, 0.0))
        if not self._threads or self._load.age_s >= _REVIEW_S:
            self._threads = min(max(round(self._load.free_cores()), 1), self._most)
        if torch.get_num_threads() != self._threads:
            torch.set_num_threads(self._threads)

    def rest(self) -> None:
        """Call after the last step: replays and laps run beside torch's idle threads."""
        if self._is_on:
            torch.set_num_threads(self._resting)


class OthersLoad:
    """Measures how much of this process's cores other programs use."""

    def __init__(self) -> None:
        self._cores = psutil.Process().cpu_affinity() if sys.platform != "darwin" else None
        self._since_s = time.monotonic()
        self._spare_s = self._idle_and_own_s()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._since_s

    def free_cores(self) -> float:
        """Return how many were idle or ours, on average, since the last call."""
        spare_s = self._idle_and_own_s()
        free = (spare_s - self._spare_s) / self.age_s
        self._since_s = time.monotonic()
        self._spare_s = spare_s
        return free

    def _idle_and_own_s(self) -> float:
        times = psutil.cpu_times(percpu=True)
        ours = [time for at, time in enumerate(times) if self._cores is None or at in self._cores]
        idle_s = sum(scputimes.idle + getattr(scputimes, "iowait", 0.0) for scputimes in ours)
        return idle_s + time.process_time()


@contextmanager
def fewer_threads() -> Iterator[None]:
    before = torch.get_num_threads()
    opencv_before = cv2.getNumThreads()
    torch.set_num_threads(training_threads())
    cv2.setNumThreads(1)  # Our frames are too small to share out.
    try:
        yield
    finally:
        torch.set_num_threads(before)
        cv2.setNumThreads(opencv_before)


@contextmanager
def threads_that_sleep() -> Iterator[None]:
    """Make idle threads sleep.

    On Windows and macOS an idle thread spins for 0.2 s, unless OpenMP is told otherwise.
    """
    try:
        open_mp = ctypes.CDLL("libiomp5md" if sys.platform == "win32" else None)
        before_ms = open_mp.kmp_get_blocktime()
    except (OSError, AttributeError):  # GNU's, on Linux, has no such call.
        yield
        return
    open_mp.kmp_set_blocktime(0)
    try:
        yield
    finally:
        open_mp.kmp_set_blocktime(before_ms)
