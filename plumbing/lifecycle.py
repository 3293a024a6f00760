"""How a service logs, and how it learns that it should stop."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time

SUPERVISED_VARIABLE = "CLONEDRIVE_SUPERVISED"


def start_logging(service: str) -> None:
    layout = f"%(asctime)s {service:<10} %(levelname)-7s %(message)s"
    logging.basicConfig(level=logging.INFO, format=layout, datefmt="%H:%M:%S", force=True)


class StopRequest:
    """Set by Ctrl-C, by SIGTERM, or when a supervisor closes our standard input.

    The last needs no signal, so it works on Windows, and also when the supervisor is killed.
    """

    def __init__(self) -> None:
        self.is_set = False  # Not an Event: a signal handler must take no lock.
        for name in (signal.SIGINT, signal.SIGTERM):
            signal.signal(name, lambda *_: self.set())
        if os.environ.get(SUPERVISED_VARIABLE):
            threading.Thread(target=self._await_end_of_input, daemon=True).start()

    def set(self) -> None:
        self.is_set = True

    def wait(self) -> None:
        while not self.is_set:
            time.sleep(0.05)

    def _await_end_of_input(self) -> None:
        with contextlib.suppress(OSError):
            while os.read(sys.stdin.fileno(), 1):
                pass
        self.set()
