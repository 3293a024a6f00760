"""The set speed, kept in a file so that a restart does not undo a change."""

import logging
from pathlib import Path

from clonedrive_controller.control.cruise import MAX_SET_SPEED_MPH
from clonedrive_core.plumbing.remembered import Remembered

log = logging.getLogger(__name__)


class StoredSetSpeed:
    def __init__(self, started_with_mph: float, path: Path | None) -> None:
        self.mph = started_with_mph
        self._file = Remembered(path, {"started_with_mph": started_with_mph})
        kept = self._file.values.get("mph")
        if isinstance(kept, int | float) and 0 <= kept <= MAX_SET_SPEED_MPH:
            self.mph = float(kept)
            log.info("the set speed is still %g mph, as kept in %s", self.mph, path)

    def change(self, mph: float) -> None:
        self.mph = mph
        self._file.save(mph=mph)
