"""A service as `up` runs it: `python -m clonedrive.commands.supervised NAME`.

It imports what it needs, and then reads a line of JSON: the arguments of the command of that name,
which `up` has checked. So it can start before `up` has parsed its flags, and need parse none.
"""

import importlib
import json
import sys
from pathlib import Path
from typing import Any

from clonedrive.exits import run_and_exit

_HEAVY_MODULES = {
    "serve": "clonedrive_server.server",
    "controller": "clonedrive_controller.service",
    "gateway": "clonedrive_gateway.server",
}


def _with_paths(table: dict[str, Any]) -> Any:
    return Path(table["path"]) if table.keys() == {"path"} else table


def _serve(name: str) -> None:
    from clonedrive.commands import services

    importlib.import_module(_HEAVY_MODULES[name])
    if line := sys.stdin.buffer.readline():
        getattr(services, name)(**json.loads(line, object_hook=_with_paths))


if __name__ == "__main__":
    run_and_exit(lambda: _serve(sys.argv[1]))
