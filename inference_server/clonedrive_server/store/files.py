"""The model store on disk.

    NAME.onnx               the inbox: what users train or copy here. We never write one
    .store/state.json       the versions' records, the choice of models, and the history
    .store/SHA256.onnx      each version's content

Content is written before the state that names it, so a kill at any moment leaves a whole store.
"""

import re
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.names import normalised
from clonedrive_core.model_file.store_layout import PRIVATE_FOLDER
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import (
    MEGABYTE,
    discard,
    read_bytes,
    remove_partial_files,
    write_atomically,
)
from clonedrive_server.store.state import BUNDLED, Version

_MAX_STATE_BYTES = 64 * MEGABYTE


class StoreFiles:
    def __init__(self, folder: Path, bundled: Path) -> None:
        self.folder = folder
        self._bundled = bundled
        self._private = folder / PRIVATE_FOLDER
        self.state_path = self._private / "state.json"
        try:
            self._private.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"cannot use {folder} as the model store: {error.strerror}") from error
        remove_partial_files(self._private)

    def inbox(self) -> dict[str, Path]:
        return {
            normalised(path.stem): path
            for path in sorted(self.folder.iterdir())
            if path.suffix.lower() == ".onnx" and not path.name.startswith(".") and path.is_file()
        }

    def triton_models(self) -> list[Path]:
        """Return the files that lie as in Triton's repository, where we read none."""
        return sorted(self.folder.glob("[!.]*/[0-9]*/model.onnx"))

    def read_state(self) -> bytes | None:
        """It needs no lock, as the file is only ever replaced whole."""
        return read_bytes(self.state_path, _MAX_STATE_BYTES) if self.state_path.exists() else None

    def lock(self, name: str, timeout_s: float = 0) -> BaseFileLock:
        """Return a lock among the servers that share the store. It ends with its process."""
        return FileLock(self._private / f"{name}.lock", timeout=timeout_s, thread_local=False)

    def keep(self, version: Version, content: bytes) -> None:
        """Store a version's content, unless it is there and whole."""
        try:
            self.content(version)
        except UserError:
            write_atomically(self._path_of(version), content)

    def content(self, version: Version) -> bytes:
        path = self._path_of(version)
        if not path.exists():
            raise BadModelError("the store's copy of it is missing")
        content = read_bytes(path, MAX_MODEL_BYTES)
        if version != BUNDLED and Version.of("", content).sha256 != version.sha256:
            raise BadModelError("the store's copy of it is damaged")
        return content

    def size_bytes(self, version: Version) -> int:
        with suppress(OSError):
            return self._path_of(version).stat().st_size
        return 0

    def stored_hashes(self) -> list[str]:
        stems = (path.stem for path in sorted(self._private.glob("*.onnx")))
        return [stem for stem in stems if re.fullmatch("[0-9a-f]{64}", stem)]

    def delete(self, version: Version) -> None:
        discard(self._path_of(version))

    def _path_of(self, version: Version) -> Path:
        return self._bundled if version == BUNDLED else self._private / f"{version.sha256}.onnx"
