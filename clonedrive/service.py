"""A service as `up` runs it: `python -m clonedrive.service NAME`.

It imports what it needs, and then reads a line of JSON: the arguments of the command of that name,
which `up` has checked. So it can start before `up` has parsed its flags, and need parse none.
"""

import atexit
import importlib
import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from clonedrive.exits import run_and_exit
from plumbing.lifecycle import DEAF_TO_CTRL_C, SUPERVISED_VARIABLE

_MAIN_MODULES = {
    "serve": "inference_server.server",
    "gateway": "sim_gateway.server",
    "controller": "controller.service",
}
_waiting: dict[str, "subprocess.Popen[bytes]"] = {}


def give_head_start() -> None:
    _waiting.update({name: _spawn(name) for name in _MAIN_MODULES})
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
        # -P, so that a user's own controller.py in this folder is not taken for ours.
        [sys.executable, "-P", "-m", "clonedrive.service", name],
        stdin=subprocess.PIPE,
        env={**os.environ, SUPERVISED_VARIABLE: "1"},
        **DEAF_TO_CTRL_C,
    )


def _dismiss() -> None:
    for process in _waiting.values():
        process.kill()
        process.communicate()


def _with_paths(table: dict[str, Any]) -> Any:
    return Path(table["path"]) if table.keys() == {"path"} else table


def _serve(name: str) -> None:
    from clonedrive.commands import services

    importlib.import_module(_MAIN_MODULES[name])
    if line := sys.stdin.buffer.readline():
        getattr(services, name)(**json.loads(line, object_hook=_with_paths))


if __name__ == "__main__":
    run_and_exit(lambda: _serve(sys.argv[1]))
