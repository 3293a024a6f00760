"""How a service logs: briefly to a terminal, and with full times to anything that keeps it."""

import logging
import sys
from datetime import datetime

from clonedrive_core.plumbing.flags import LogFlags


class _IsoTimes(logging.Formatter):
    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:  # noqa: N802
        moment = datetime.fromtimestamp(record.created).astimezone()
        return moment.isoformat(timespec="milliseconds")


def start_logging(service: str, flags: LogFlags) -> None:
    layout = f"%(asctime)s {service:<10} %(levelname)-7s %(message)s"
    handler = logging.StreamHandler()
    if flags.log_format == "json":
        handler.setFormatter(_json_formatter(service))
        logging.captureWarnings(True)
    elif sys.stderr.isatty():
        handler.setFormatter(logging.Formatter(layout, datefmt="%H:%M:%S"))
    else:
        handler.setFormatter(_IsoTimes(layout))
    logging.basicConfig(level=flags.log_level.upper(), handlers=[handler], force=True)
    logging.getLogger("filelock").setLevel(logging.WARNING)  # It tells of every lock.


def _json_formatter(service: str) -> logging.Formatter:
    from pythonjsonlogger.json import JsonFormatter  # Late, as few services start with it.

    class Formatter(_IsoTimes, JsonFormatter):
        pass

    return Formatter(
        "%(asctime)s %(levelname)s %(message)s",
        rename_fields={"asctime": "time", "levelname": "level"},
        static_fields={"service": service},
    )
