"""Starting the services' processes. Each runs `commands/supervised.py`."""

import atexit
import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress

from clonedrive_core.plumbing.lifecycle import IGNORE_CTRL_C, SUPERVISED_VARIABLE

_NAMES = ("serve", "gateway", "controller")
_waiting: dict[str, "subprocess.Popen[bytes]"] = {}


def spawn_early() -> None:
    _waiting.update({name: _spawn(name) for name in _NAMES})
    atexit.register(_dismiss)


def start(name: str, arguments: Mapping[str, object]) -> "subprocess.Popen[bytes]":
    """The pipe also carries the token, which any user could read on a command line."""
    process = _waiting.pop(name, None) or _spawn(name)
    line = json.dumps(arguments, default=lambda path: {"path": str(path)}) + "\n"
    assert process.stdin
    with suppress(OSError):  # It has died, which its supervisor will see.
        process.stdin.write(line.encode())
        process.stdin.flush()
    return process


def _spawn(name: str) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        # -P, so that a user's own random.py or grpc.py in this folder is not imported.
        [sys.executable, "-P", "-m", "clonedrive.commands.supervised", name],
        stdin=subprocess.PIPE,
        env={**os.environ, SUPERVISED_VARIABLE: "1"},
        **IGNORE_CTRL_C,
    )


def _dismiss() -> None:
    for process in _waiting.values():
        process.kill()
        process.communicate()
