"""The `clonedrive` command."""

import os
import sys
from typing import NoReturn

from clonedrive.exits import run_and_exit
from clonedrive_core.plumbing.shell import note_invocation


def main() -> NoReturn:
    run_and_exit(_run)


def _run() -> int | None:
    # `docker compose run SERVICE --flag` replaces the service's command, which this puts back.
    if sys.argv[1:2] and sys.argv[1].startswith("-"):
        sys.argv[1:1] = os.environ.get("CLONEDRIVE_COMMAND", "").split()
    note_invocation()
    # Training and serving read one variable. A device that only the other has means `auto`.
    trains = sys.argv[1:2] in (["train"], ["learn"], ["tune"])
    if os.environ.get("CLONEDRIVE_DEVICE") == ("webgpu" if trains else "mps"):
        del os.environ["CLONEDRIVE_DEVICE"]
    if sys.argv[1:2] in (["up"], ["demo"]) and "--help" not in sys.argv:
        from clonedrive.launcher.processes import spawn_early

        spawn_early()
    from clonedrive.commands import table

    return table.run()
