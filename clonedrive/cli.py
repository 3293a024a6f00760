"""The `clonedrive` command."""

import os
import sys
from typing import NoReturn

from clonedrive.exits import run_and_exit


def main() -> NoReturn:
    run_and_exit(_run)


def _run() -> int | None:
    # `docker compose run SERVICE --flag` replaces the service's command, which this puts back.
    if sys.argv[1:2] and sys.argv[1].startswith("-"):
        sys.argv[1:1] = os.environ.get("CLONEDRIVE_COMMAND", "").split()
    if sys.argv[1:2] in (["up"], ["demo"]) and "--help" not in sys.argv:
        from clonedrive.launcher.processes import spawn_early

        spawn_early()
    from clonedrive.commands import table

    return table.run()
