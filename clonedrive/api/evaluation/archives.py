"""Unpacking what a student handed in: only models and scripts, within limits, and never outside."""

import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import IO, NamedTuple

from clonedrive_core.model_file.file_types import SUFFIXES
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
MAX_UNPACKED_BYTES = 2048 * MEGABYTE
MAX_MEMBERS = 200_000  # A recording may be in it too.
_MAX_TAR_BYTES = 4 * MAX_UNPACKED_BYTES  # What is passed over in a tar must still be inflated.
_WANTED_SUFFIXES = (*SUFFIXES, ".data", ".flags", ".flags.txt", *ARCHIVE_SUFFIXES)
_UNFIT_IN_A_NAME = str.maketrans(dict.fromkeys('<>:"|?*\0', "_"))


class _Member(NamedTuple):
    name: str
    size_bytes: int
    opened: Callable[[], IO[bytes] | None]


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVE_SUFFIXES) and path.is_file()


def unpack(archive: Path, folder: Path) -> None:
    """Write its plain files into the folder. Links and names that lead out are passed over."""
    folder.mkdir(parents=True, exist_ok=True)
    total_bytes = 0
    try:
        for count, member in enumerate(_members(archive), 1):
            if count > MAX_MEMBERS:
                raise UserError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
            name = PureWindowsPath(member.name)
            if name.anchor or not name.parts or any(not part.strip(". ") for part in name.parts):
                continue
            target = folder.joinpath(*(part.translate(_UNFIT_IN_A_NAME) for part in name.parts))
            if not target.name.lower().endswith(_WANTED_SUFFIXES):
                folder.joinpath(*target.relative_to(folder).parts[:-1][:3]).mkdir(
                    parents=True, exist_ok=True
                )
                continue  # Its folder is kept, so that a student with no model still gets a row.
            total_bytes += member.size_bytes
            if total_bytes > MAX_UNPACKED_BYTES:
                raise UserError(
                    f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // MEGABYTE:,} MB"
                )
            target.parent.mkdir(parents=True, exist_ok=True)
            source = member.opened()
            assert source
            with source, target.open("wb") as file:
                shutil.copyfileobj(source, file)
    except (
        zipfile.BadZipFile,
        tarfile.TarError,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise UserError(f"it cannot be unpacked: {one_line(error, 100)}") from error


def _members(archive: Path) -> Iterator[_Member]:
    """Neither library reads more of a member than its stated size."""
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for info in zipped.infolist():
                if not info.is_dir():
                    yield _Member(info.filename, info.file_size, partial(zipped.open, info))
        return
    with tarfile.open(archive) as tar:
        for entry in tar:
            if entry.offset_data + entry.size > _MAX_TAR_BYTES:
                raise UserError(f"it is larger than the limit of {_MAX_TAR_BYTES // MEGABYTE:,} MB")
            if entry.isfile():
                yield _Member(entry.name, entry.size, partial(tar.extractfile, entry))
