"""The cores and the memory that this process may use, which a container limits."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
# The quota and then the period, under cgroup v2 and v1. With no limit, the quota is max or -1.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
_MEMORY_FILES = ("memory.max", "memory/memory.limit_in_bytes")  # Under v2 and v1.


def usable_cores(cgroups: Path = _CGROUPS) -> int:
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    for names in _QUOTA_FILES:
        try:
            words = " ".join((cgroups / name).read_text() for name in names).split()
            quota_us, period_us = map(int, words)
        except (OSError, ValueError):
            continue
        if quota_us > 0:
            cores = min(cores, math.ceil(quota_us / period_us))
    return cores


def memory_limit_bytes(cgroups: Path = _CGROUPS) -> float:
    """Return the container's limit, or infinity."""
    for name in _MEMORY_FILES:
        with suppress(OSError, ValueError):
            return int((cgroups / name).read_text())
    return math.inf
