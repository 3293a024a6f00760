"""Finding logs and their images in a folder, beside a CSV file or inside a zip archive."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from plumbing.errors import UserError, one_line
from plumbing.files import MEGABYTE, check_size, read_bytes

LOG_NAME = "driving_log.csv"
IMAGE_FOLDER = "IMG"
MAX_LOG_BYTES = 128 * MEGABYTE
_MAX_SEARCH_DEPTH = 3
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@dataclass(frozen=True, slots=True)
class StoredFile:
    """A file on disk, or a member of an archive."""

    location: str
    archive: zipfile.ZipFile | None = None

    @property
    def name(self) -> str:
        return Path(self.location).name

    def read(self, limit_bytes: int) -> bytes:
        if self.archive is None:
            return read_bytes(Path(self.location), limit_bytes)
        check_size(self.location, self.archive.getinfo(self.location).file_size, limit_bytes)
        try:
            with self.archive.open(self.location) as member:
                return member.read(limit_bytes)
        except _ZIP_FAULTS as error:
            raise UserError(f"{self.archive.filename}: {one_line(error)}") from error


@dataclass(frozen=True)
class Source:
    log: StoredFile
    images: dict[str, StoredFile]
    """By lower-case file name. A log can only pick from these, so no path in it leads outside."""


def find_sources(path: Path) -> list[Source]:
    """The log at `path`, or else every log in the folders below it."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder")
    if path.is_dir():
        sources = [_beside(log) for log in _logs_below(path, _MAX_SEARCH_DEPTH)]
        sources = sources or [_beside(log) for log in _only_csv(path)]
    elif path.suffix.lower() == ".zip":
        sources = _in_archive(path)
    else:
        sources = [_beside(path)]
    if not sources:
        raise UserError(f"{path} holds no {LOG_NAME}")
    return sources


def is_jpeg_name(name: str) -> bool:
    return name.lower().endswith((".jpg", ".jpeg")) and not name.startswith(".")


def _logs_below(folder: Path, depth: int) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "__")))
    own = [entry for entry in entries if entry.name.lower() == LOG_NAME]
    if own or depth == 0:
        return own
    subfolders = (entry for entry in entries if entry.name != IMAGE_FOLDER and entry.is_dir())
    return [log for subfolder in subfolders for log in _logs_below(subfolder, depth - 1)]


def _only_csv(folder: Path) -> list[Path]:
    tables = [entry for entry in folder.iterdir() if entry.suffix.lower() == ".csv"]
    return tables if len(tables) == 1 else []


def _beside(log: Path) -> Source:
    folders = [entry for entry in log.parent.iterdir() if entry.name.upper() == IMAGE_FOLDER]
    folder = next((entry for entry in folders if entry.is_dir()), log.parent)
    images = {
        entry.name.lower(): StoredFile(str(entry))
        for entry in folder.iterdir()
        if is_jpeg_name(entry.name)
    }
    return Source(StoredFile(str(log)), images)


def _in_archive(path: Path) -> list[Source]:
    try:
        archive = zipfile.ZipFile(path)
    except _ZIP_FAULTS as error:
        raise UserError(f"{path} is not a whole zip archive") from error
    members = {
        PurePosixPath(name.replace("\\", "/").lower()): StoredFile(name, archive)
        for name in sorted(archive.namelist())
        if "__MACOSX" not in name
    }
    return [
        Source(
            log,
            {
                name.name: image
                for name, image in members.items()
                if is_jpeg_name(name.name)
                and name.parent in (log_name.parent, log_name.parent / IMAGE_FOLDER.lower())
            },
        )
        for log_name, log in members.items()
        if log_name.name == LOG_NAME
    ]
