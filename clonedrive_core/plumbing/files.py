"""Reading users' files within limits, and writing ours whole or not at all."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.naming import first_free_name

MEGABYTE = 1 << 20
T = TypeVar("T")
_OPENING_BYTES = 4096
# Keys, numbers and frames' names are ASCII, so Latin-1 can stand for every other code page.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]
_SCRATCH_PATTERN = ".*." + "[0-9a-f]" * 8 + ".partial"


class DiskFullError(UserError, OSError):
    def __init__(self, folder: Path | str) -> None:
        OSError.__init__(self, errno.ENOSPC, f"the disk that holds {folder} is full")

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def naming_a_full_disk(folder: Path | str) -> Iterator[None]:
    """The system's own error does not say which disk."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT) and not isinstance(error, DiskFullError):
            raise DiskFullError(folder) from error
        raise


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    if not path.is_file():
        raise UserError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    try:
        check_size(str(path), path.stat().st_size, limit_bytes)
        return _retry_while_locked(path.read_bytes)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from error


def check_size(name: str, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise UserError(f"{name} is larger than the limit of {limit_bytes / MEGABYTE:g} MB")


def check_not_a_pointer(name: str, content: bytes) -> None:
    if content.startswith(b"version https://git-lfs"):
        raise UserError(f"{name} is only a Git LFS pointer; run `git lfs pull` in the clone")


def decode_text(data: bytes) -> str:
    """Decode a user's text, as any editor, shell or spreadsheet saves it."""
    from charset_normalizer import from_bytes  # Late: most commands read no text.

    # With no sample to weigh it takes the first that fits. A guess can misread a short UTF-8 file.
    return str(from_bytes(data, cp_isolation=_ENCODINGS, steps=1, chunk_size=1).best())


def read_text(path: Path, limit_bytes: int = MEGABYTE) -> str:
    return decode_text(read_bytes(path, limit_bytes))


def check_output(path: Path, force: bool) -> None:
    """Fail now, not after the work, if `path` is taken or cannot be written."""
    if path.is_dir():
        raise UserError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise UserError(f"{path} exists; choose another name, or pass --force to replace it")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    remove_partial_files(folder)
    probe = _scratch_beside(folder / path.name)  # On Windows, only trying tells.
    try:
        probe.touch()
    except OSError as error:
        raise UserError(f"cannot write {path} in {folder}: {error.strerror}") from error
    discard(probe)


def begins_with(path: Path, opening: bytes, holding: bytes = b"") -> bool:
    """Tell our own files from a user's by their opening. `holding` is sought near the start."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            start = file.read(_OPENING_BYTES)
    except OSError:
        return False
    return start.startswith(opening) and holding in start


def safe_output_path(path: Path, is_ours: Callable[[Path], bool] = lambda _: False) -> Path:
    """Return `path`, or NAME.2.EXT and so on if a file that we did not write is there."""

    def is_taken(stem: str) -> bool:
        return os.path.lexists(path.with_stem(stem)) and not is_ours(path.with_stem(stem))

    return path.with_stem(first_free_name(path.stem, is_taken, separator="."))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block succeeds."""
    scratch = _scratch_beside(path)
    try:
        with naming_a_full_disk(path.absolute().parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            with scratch.open("wb") as held:
                _claim(held)
                yield scratch
                os.fsync(held.fileno())
        _retry_while_locked(lambda: scratch.replace(path))
    finally:
        discard(scratch)


def remove_partial_files(folder: Path) -> None:
    """Remove what a killed command left.

    A file that is still being written is claimed, and stays.
    """
    for scratch in folder.glob(_SCRATCH_PATTERN):
        with suppress(OSError):
            with scratch.open("rb") as file:
                is_abandoned = _claim(file)
            if is_abandoned:
                scratch.unlink()


def _claim(file: BinaryIO) -> bool:
    """Lock a file until it is closed.

    False if another has. Windows will not delete an open file.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # Also where the file system has no locks, and then nothing is removed.
            return False
    return True


def discard(path: Path) -> None:
    """Delete a file of ours. One that stays open elsewhere on Windows is only litter."""
    with suppress(PermissionError):
        _retry_while_locked(lambda: path.unlink(missing_ok=True))


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")


def _retry_while_locked(use_file: Callable[[], T]) -> T:
    """Windows refuses a file that a reader, a writer or a virus scanner has open, for a moment."""
    for _ in range(20 if os.name == "nt" else 0):
        try:
            return use_file()
        except PermissionError:
            time.sleep(0.05)
    return use_file()


def write_atomically(path: Path, content: bytes | str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
