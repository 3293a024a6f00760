"""Reading users' files within limits, and writing ours whole or not at all."""

import codecs
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from plumbing.errors import UserError

MEGABYTE = 1 << 20
T = TypeVar("T")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    if not path.is_file():
        raise UserError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    try:
        check_size(str(path), path.stat().st_size, limit_bytes)
        return _patiently(path.read_bytes)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from error


def check_size(name: str, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise UserError(f"{name} is larger than the limit of {limit_bytes / MEGABYTE:g} MB")


def check_not_a_pointer(name: str, content: bytes) -> None:
    if content.startswith(b"version https://git-lfs"):
        raise UserError(f"{name} is only a Git LFS pointer; run `git lfs pull` in the clone")


def decode_text(data: bytes) -> str:
    """Decode text as any editor, shell or spreadsheet saves it, and normalise its line ends."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            # Keys, numbers and frame names are ASCII, so the exact code page does not matter.
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int = MEGABYTE) -> str:
    return decode_text(read_bytes(path, limit_bytes))


def check_output(path: Path, force: bool) -> None:
    """Fail now, not after the work, if `path` is taken or cannot be written."""
    if path.is_dir():
        raise UserError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise UserError(f"{path} exists; choose another name, or pass --force to replace it")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    probe = _scratch_beside(folder / path.name)  # On Windows, only trying tells.
    try:
        probe.touch()
    except OSError as error:
        raise UserError(f"cannot write {path} in {folder}: {error.strerror}") from error
    discard(probe)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_beside(path)
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        _patiently(lambda: scratch.replace(path))
    finally:
        discard(scratch)


def discard(path: Path) -> None:
    """Delete a file of ours. One that stays open elsewhere on Windows is only litter."""
    with suppress(PermissionError):
        _patiently(lambda: path.unlink(missing_ok=True))


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")


def _patiently(use_file: Callable[[], T]) -> T:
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
