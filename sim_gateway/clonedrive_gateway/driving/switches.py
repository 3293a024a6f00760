"""The live page's two switches. They outlast a restart of the gateway."""

from pathlib import Path

from clonedrive_core.plumbing.remembered import Remembered


class Switches:
    def __init__(
        self, safety_driver: bool = False, record_into: Path | None = None, path: Path | None = None
    ) -> None:
        flags = {"--safety-driver": safety_driver, "--record": str(record_into)}
        self._file = Remembered(path, flags)
        self.safety_driver = bool(self._file.values.get("safety_driver", safety_driver))
        self.was_recording_stopped = self._file.values.get("recording") is False

    def set_safety_driver(self, is_on: bool) -> None:
        self.safety_driver = is_on
        self._file.save(safety_driver=is_on)

    def note_recording(self, is_on: bool) -> None:
        self._file.save(recording=is_on)
