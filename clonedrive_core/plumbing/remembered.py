"""Settings that were changed while a service ran, kept in a file so that a restart keeps them."""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from clonedrive_core.plumbing.files import discard, write_atomically

_FORMAT_VERSION = 1
log = logging.getLogger(__name__)


class Remembered:
    """A start with other flags than the last one's is a change of mind, and wins over the file."""

    def __init__(self, path: Path | None, started_with: dict[str, Any]) -> None:
        self._path = path
        self._start = {"format_version": _FORMAT_VERSION} | started_with
        self.values: dict[str, Any] = {}
        """As the file has them, so each needs checking."""
        if path is None or not path.exists():
            return
        with suppress(OSError, ValueError, TypeError, KeyError):
            kept = json.loads(path.read_bytes())
            if all(kept[key] == value for key, value in self._start.items()):
                self.values = kept
            else:
                discard(path)

    def save(self, **changes: object) -> None:
        self.values |= changes
        if self._path:
            try:
                write_atomically(self._path, json.dumps(self._start | self.values))
            except OSError as error:
                log.warning("cannot keep the change in %s: %s", self._path, error.strerror)
