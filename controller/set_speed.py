"""The set speed, kept in a file so that a restart does not undo a change."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from controller.cruise import MAX_SET_SPEED_MPH
from plumbing.errors import UserError
from plumbing.files import discard, read_text, write_atomically

_FORMAT_VERSION = 1
log = logging.getLogger(__name__)


class StoredSetSpeed:
    """A start with another --speed than the last is a change of mind, and wins over the file."""

    def __init__(self, started_with_mph: float, path: Path | None) -> None:
        self.mph = started_with_mph
        self._path = path
        self._start = {"format_version": _FORMAT_VERSION, "started_with_mph": started_with_mph}
        if path is None or not path.exists():
            return
        with suppress(UserError, OSError, ValueError, TypeError, KeyError):
            kept = json.loads(read_text(path))
            if any(kept[key] != value for key, value in self._start.items()):
                discard(path)
            elif 0 <= kept["mph"] <= MAX_SET_SPEED_MPH:
                self.mph = float(kept["mph"])
                log.info("the set speed is still %g mph, as kept in %s", self.mph, path)

    def change(self, mph: float) -> None:
        self.mph = mph
        if self._path:
            try:
                write_atomically(self._path, json.dumps(self._start | {"mph": mph}))
            except OSError as error:
                log.warning("cannot keep the set speed in %s: %s", self._path, error.strerror)
