"""Results go to standard output, as a table or as JSON. Everything else goes to standard error."""

import functools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from clonedrive_core.plumbing.errors import one_line
from clonedrive_core.plumbing.shell import as_invoked

if TYPE_CHECKING:
    from rich.console import Console

_LONGEST_CELL = 600
_PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}  # [bold] is a name.


@functools.cache
def error_console() -> "Console":
    from rich.console import Console  # Late, as starting the services needs none of it.

    return Console(soft_wrap=True, stderr=True, **_PLAIN)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_header=any(headings), pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(one_line(cell, _LONGEST_CELL) for cell in row))
    Console(width=None if Console().is_terminal else 200, **_PLAIN).print(table)


def print_facts(facts: Mapping[str, object]) -> None:
    print_table(("", ""), facts.items())


def tell(lines: Iterable[str]) -> None:
    for line in lines:
        error_console().print(one_line(line))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        error_console().print(
            f"warning: {as_invoked(one_line(warning, limit=600))}", style="yellow"
        )


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
