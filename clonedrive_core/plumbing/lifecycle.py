"""How a service learns that it should stop."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from typing import Any

SUPERVISED_VARIABLE = "CLONEDRIVE_SUPERVISED"
_POLL_S = 0.05

# For `subprocess.Popen`: the parent hears Ctrl-C, and stops its children in order.
IGNORE_CTRL_C: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    IGNORE_CTRL_C = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


class StopRequest:
    """Set by Ctrl-C, SIGTERM or a closed terminal, or when a supervisor closes our standard input.

    The last needs no signal, so it works on Windows, and also when the supervisor is killed.
    """

    def __init__(self) -> None:
        self.is_set = False  # Not an Event: a signal handler must take no lock.
        for name in (signal.SIGINT, signal.SIGTERM):
            signal.signal(name, lambda *_: self.set())
        self._heed_closed_terminal()
        if os.environ.get(SUPERVISED_VARIABLE):
            threading.Thread(target=self._await_end_of_input, daemon=True).start()

    def set(self) -> None:
        self.is_set = True

    def wait(self) -> None:
        while not self.is_set:
            time.sleep(_POLL_S)

    if sys.platform == "win32":

        def _heed_closed_terminal(self) -> None:
            import ctypes

            ctrl_c = 0
            ctrl_break = 1

            def on_console_event(event: int) -> bool:
                self.set()
                if event not in (ctrl_c, ctrl_break):
                    time.sleep(5)  # Windows ends us once this returns, so stop in the meantime.
                return event != ctrl_c  # That one goes on to Python's own handler.

            self._handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_console_event)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(self._handler, True)

        def _await_end_of_input(self) -> None:
            """Poll until the pipe closes: a blocked read stalls the loading of numpy's DLLs."""
            import ctypes
            import msvcrt

            pipe = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
            while ctypes.windll.kernel32.PeekNamedPipe(pipe, None, 0, None, None, None):
                time.sleep(_POLL_S)
            self.set()

    else:

        def _heed_closed_terminal(self) -> None:
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
                signal.signal(signal.SIGHUP, lambda *_: self.set())

        def _await_end_of_input(self) -> None:
            with contextlib.suppress(OSError):
                while os.read(sys.stdin.fileno(), 1):
                    pass
            self.set()
