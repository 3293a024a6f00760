"""Frames decoded once, cut to the network's input, and kept in a scratch file.

The operating system keeps as much of it in memory as it can spare, so our own use stays flat
however long the recordings are. Whole frames are ten times their JPEGs' size, and stay as those.
"""

import hashlib
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import naming_a_full_disk
from clonedrive_core.recording.camera import Window
from clonedrive_core.recording.frames import Image, Indices, decode_stored
from clonedrive_core.recording.recording import Recording

_CHUNK_FRAMES = 256  # Decoded at a time, which bounds the memory.


class FrameIndex:
    """The place of each frame in the file, and how to read it."""

    def __init__(self, window: Window) -> None:
        self.keeps_pixels = window != Window()
        self.ends = [0]
        self._shape = (window.height, window.width, 3)

    def read(self, file: BinaryIO, slots: Indices) -> Image:
        images = np.empty((len(slots), *self._shape), np.uint8)
        for image, slot in zip(images, slots.tolist(), strict=True):
            file.seek(self.ends[slot])
            stored = file.read(self.ends[slot + 1] - self.ends[slot])
            if self.keeps_pixels:
                image[:] = np.frombuffer(stored, np.uint8).reshape(self._shape)
            else:
                image[:] = decode_stored(stored)
        return images


class FrameCache:
    def __init__(self, window: Window, path: Path | None = None) -> None:
        """The system removes the usual, nameless file even after a kill. `path` is the caller's."""
        self.window = window
        self._folder = f"the temporary folder {tempfile.gettempdir()}"
        self._file: BinaryIO = path.open("w+b") if path else tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        self._digest = hashlib.sha256()
        self.index = FrameIndex(window)

    @property
    def fingerprint(self) -> bytes:
        return self._digest.digest()

    def add(
        self, recording: Recording, shots: Sequence[tuple[int, int]], is_fingerprinted: bool = True
    ) -> Indices:
        """The slot of each (row, camera); -1 where the image is missing or damaged."""
        slots = np.full(len(shots), -1)
        with ThreadPoolExecutor(2) as pool, naming_a_full_disk(self._folder):
            for start in range(0, len(shots), _CHUNK_FRAMES):
                chunk = shots[start : start + _CHUNK_FRAMES]
                jpegs = [recording.stored(*shot) or b"" for shot in chunk]
                for at, image in enumerate(pool.map(self._cut, jpegs)):
                    if image is None:
                        continue
                    if is_fingerprinted:
                        self._digest.update(jpegs[at])
                    kept = image.tobytes() if self.index.keeps_pixels else jpegs[at]
                    slots[start + at] = self._append(kept)
            self._file.flush()
        return slots

    def read(self, slots: Indices) -> Image:
        with self._lock:
            return self.index.read(self._file, slots)

    def close(self) -> None:
        with suppress(OSError):  # On a full disk, closing tries once more to write.
            self._file.close()

    def _append(self, content: bytes) -> int:
        ends = self.index.ends
        ends.append(ends[-1] + self._file.write(content))
        return len(ends) - 2

    def _cut(self, jpeg: bytes) -> Image | None:
        try:
            return self.window.cut(decode_stored(jpeg))
        except UserError:
            return None
