"""How many cores this process may use. In a container, that is fewer than the machine has."""

import math
import os
import sys
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
# The quota and then the period, under cgroup v2 and v1. With no limit, the quota is max or -1.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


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
