"""Leaving room on the disk, which the model store may share."""

import shutil
from pathlib import Path

from clonedrive_core.plumbing.files import MEGABYTE

_SPARE_BYTES = 1000 * MEGABYTE
_SPARE_OF_A_SMALL_DISK = 0.1


class NearlyFullError(OSError):
    pass


def check_room(folder: Path, spare_share: float = 1.0) -> None:
    disk = shutil.disk_usage(folder)
    if disk.free < spare_share * min(_SPARE_BYTES, _SPARE_OF_A_SMALL_DISK * disk.total):
        raise NearlyFullError(f"its disk has only {disk.free // MEGABYTE:,} MB left")
