"""Finding a recording's files: everything below the folder that was named.

A zip archive counts as a folder, and so does a link to one. A log can only pick from the images
found here, so no path that it holds leads anywhere else.
"""

import os
import shutil
import tempfile
import zipfile
import zlib
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, check_size, read_bytes

LOG_NAME = "driving_log.csv"
IMAGE_FOLDER = "IMG"
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png")
MAX_LOG_BYTES = 128 * MEGABYTE
MAX_DEPTH = 8
MAX_FOLDERS = 5_000
MAX_FILES = 1_000_000
_MAX_INNER_ZIP_BYTES = 4096 * MEGABYTE
_OTHER_ARCHIVES = (".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)

Folder = tuple[str, ...]
"""The names that lead down to it from the recording's top."""


@dataclass(frozen=True, slots=True)
class StoredFile:
    """A file on disk, a member of an archive, or one that is only in memory."""

    location: str
    archive: zipfile.ZipFile | None = None
    content: bytes = field(default=b"", repr=False)

    @property
    def name(self) -> str:
        return self.location.replace("\\", "/").rpartition("/")[2]

    def read(self, limit_bytes: int) -> bytes:
        if self.archive is None:
            return self.content or read_bytes(Path(self.location), limit_bytes)
        check_size(self.location, self.archive.getinfo(self.location).file_size, limit_bytes)
        try:
            with self.archive.open(self.location) as member:
                return member.read(limit_bytes)
        except _ZIP_FAULTS as error:
            raise UserError(f"{self.archive.filename}: {one_line(error)}; unzip it") from error


@dataclass
class Contents:
    logs: list[tuple[Folder, StoredFile]] = field(default_factory=list)
    """Tables that may be logs."""
    images: dict[str, dict[Folder, StoredFile]] = field(default_factory=lambda: defaultdict(dict))
    """By `stem_of` their names, and then by folder."""
    others: dict[tuple[Folder, str], StoredFile] = field(default_factory=dict)
    """By folder and lower-case name."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def image_folders(self) -> list[Folder]:
        return sorted({folder for places in self.images.values() for folder in places})

    def add(self, folder: Folder, name: str, file: StoredFile) -> None:
        lower = name.lower()
        if lower.endswith(IMAGE_SUFFIXES):
            places = self.images[stem_of(lower)]
            if folder not in places or not lower.endswith(".png"):
                places[folder] = file
        elif lower.endswith((".csv", ".tsv")) or lower in ("driving_log.txt", "driving_log.xlsx"):
            self.logs.append((folder, file))
        else:
            self.others[folder, lower] = file

    @property
    def packed(self) -> str:
        """Advice, if there is an archive that cannot be looked into."""
        names = [file.name for (_, name), file in self.others.items() if is_packed(name)]
        return f"; unpack {names[0]} first, as only zip archives are read" if names else ""


def find_contents(path: Path) -> Contents:
    """Below a folder or a zip; or else the one log at `path`, and the images below its folder."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder")
    if is_packed(path.name) and path.is_file():
        raise UserError(f"{path}: unpack it first, as only zip archives are read")
    is_one_log = not path.is_dir() and path.suffix.lower() != ".zip"
    contents = Contents()
    top = path.parent if is_one_log else path
    try:
        for count, (folder, name, file) in enumerate(_files_below(top, contents.warnings)):
            _check_limit(count, MAX_FILES, "files")
            contents.add(folder, name, file)
    except _TooLargeError as error:
        if not is_one_log:
            raise UserError(f"{path} holds {error}; name the recording's own folder") from error
        contents.warnings.append(f"stopped looking for images: {top} holds {error}")
    if is_one_log:
        contents.logs = [((), StoredFile(str(path)))]
    # Of two rows for one frame the first is kept, so the simulator's own log goes first.
    contents.logs.sort(key=lambda log: (log[0], log[1].name.lower() != LOG_NAME, log[1].name))
    return contents


def stem_of(name: str) -> str:
    """An image is still found after a change of case, or a conversion to PNG."""
    return name.rpartition(".")[0].lower()


def is_jpeg_name(name: str) -> bool:
    return name.lower().endswith((".jpg", ".jpeg")) and not name.startswith(".")


def is_packed(name: str) -> bool:
    return name.lower().endswith(_OTHER_ARCHIVES)


class _TooLargeError(Exception):
    pass


def _check_limit(count: int, limit: int, things: str) -> None:
    if count >= limit:
        raise _TooLargeError(f"more than the limit of {limit:,} {things}")


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__", "~$")) and name not in (".", "..")


def _files_below(top: Path, warnings: list[str]) -> Iterator[tuple[Folder, str, StoredFile]]:
    """The nearest first."""
    if not top.is_dir():
        yield from _members(StoredFile(str(top)), (), warnings)
        return
    real_top = top.resolve()
    seen = {real_top}
    waiting: deque[tuple[Folder, str]] = deque([((), str(top))])
    passed_over: dict[str, list[str]] = defaultdict(list)
    while waiting:
        folder, location = waiting.popleft()
        try:
            entries = [entry for entry in os.scandir(location) if not _is_hidden(entry.name)]
        except OSError as error:
            passed_over[f"cannot be read ({error.strerror})"].append(location)
            continue
        for entry in entries:
            is_folder = entry.is_dir()
            if entry.is_symlink() and not Path(entry).exists():
                passed_over["are links to something that is not there"].append(entry.path)
                continue
            if is_folder:  # Not every link says so: a junction on Windows passes for a folder.
                target = Path(os.path.realpath(entry))
                is_alias = target != real_top.joinpath(*folder, entry.name)
                if target in seen or (is_alias and target.is_relative_to(real_top)):
                    continue  # It is found under its own name.
                if real_top.is_relative_to(target):
                    passed_over["are links to a folder around the recording"].append(entry.path)
                    continue
                seen.add(target)
            if is_folder and len(folder) >= MAX_DEPTH:
                passed_over[f"lie over {MAX_DEPTH} folders deep"].append(entry.path)
            elif is_folder:
                _check_limit(len(seen) - 1, MAX_FOLDERS, "folders")
                waiting.append(((*folder, entry.name), entry.path))
            elif entry.name.lower().endswith(".zip"):
                yield from _inner_members(StoredFile(entry.path), folder, warnings)
            else:
                yield folder, entry.name, StoredFile(entry.path)
    warnings += [
        f"passed over {len(paths)} path(s) that {why}, such as {paths[0]}"
        for why, paths in passed_over.items()
    ]


def _members(
    packed: StoredFile, at: Folder, warnings: list[str]
) -> Iterator[tuple[Folder, str, StoredFile]]:
    archive = _open_zip(packed)
    for member in archive.namelist():
        *folders, name = member.replace("\\", "/").split("/")
        if not name or any(map(_is_hidden, (*folders, name))):
            continue
        folder = (*at, *folders)
        file = StoredFile(member, archive)
        if name.lower().endswith(".zip") and packed.archive is None:
            yield from _inner_members(file, folder, warnings)
        else:
            yield folder, name, file


def _inner_members(
    packed: StoredFile, folder: Folder, warnings: list[str]
) -> Iterator[tuple[Folder, str, StoredFile]]:
    try:
        yield from _members(packed, (*folder, packed.name), warnings)
    except UserError as error:
        warnings.append(str(error))


def _open_zip(packed: StoredFile) -> zipfile.ZipFile:
    try:
        if packed.archive is None:
            return zipfile.ZipFile(packed.location)
        size_bytes = packed.archive.getinfo(packed.location).file_size
        check_size(packed.location, size_bytes, _MAX_INNER_ZIP_BYTES)
        # Each seek in a compressed member would unpack it again from its start.
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the archive)
        with packed.archive.open(packed.location) as member:
            shutil.copyfileobj(member, unpacked)
        return zipfile.ZipFile(unpacked)
    except (*_ZIP_FAULTS, OSError) as error:
        raise UserError(f"{packed.location} is not a whole zip archive") from error
