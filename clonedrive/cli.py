"""The `clonedrive` command."""

import sys
from typing import NoReturn

from clonedrive.exits import run_and_exit


def main() -> NoReturn:
    run_and_exit(_run)


def _run() -> int | None:
    if sys.argv[1:2] in (["up"], ["demo"]) and "--help" not in sys.argv:
        from clonedrive.launcher.processes import spawn_early

        spawn_early()
    from clonedrive.commands import table

    return table.run()


def __getattr__(name: str) -> object:
    """`app`, the whole Typer application, is built only for a program that asks for it."""
    if name != "app":
        raise AttributeError(name)
    from clonedrive.commands import table

    return table.build_app()
