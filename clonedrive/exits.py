"""How each of our processes begins and ends: a user's error is one line, and exit status 2."""

import io
import os
import sys
from collections.abc import Callable
from typing import NoReturn

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.shell import as_invoked

_EXIT_USER_ERROR = 2
_NEEDS_RUNTIME = (
    "Install Microsoft's Visual C++ runtime: https://aka.ms/vs/17/release/vc_redist.x64.exe"
)


def run_and_exit(command: Callable[[], int | None]) -> NoReturn:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # What matters is reported in our own words.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")  # Children exec at once.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are tiny, and its pool spins.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # So are our images.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may not fit the console's code page.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    commands: list[str] = []
    try:
        sys.exit(command())
    except UserError as error:
        message = str(error)
        commands = getattr(error, "__notes__", [])
    except ImportError as error:
        if "DLL load failed" not in str(error):
            raise
        message = f"{error} {_NEEDS_RUNTIME}"
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        if "Error loading" in message and ".dll" in message:  # As torch words it.
            message += f" {_NEEDS_RUNTIME}"
    if message:
        print(f"clonedrive: {as_invoked(one_line(message, limit=600))}", file=sys.stderr)
    for way_on in commands:
        print(f"  {one_line(way_on, limit=len(way_on))}", file=sys.stderr)
    sys.exit(_EXIT_USER_ERROR)
