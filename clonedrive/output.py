"""Results go to standard output, as a table or as JSON. Everything else goes to standard error."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from plumbing.errors import one_line

# No markup: a file called [bold] is only a file.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_header=any(headings), pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(one_line(cell) for cell in row))
    wide = Console(
        markup=False, highlight=False, emoji=False, width=None if out.is_terminal else 200
    )
    wide.print(table)


def print_facts(facts: dict[str, object]) -> None:
    print_table(("", ""), facts.items())


def tell(lines: Iterable[str]) -> None:
    for line in lines:
        err.print(one_line(line))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        err.print(f"warning: {one_line(warning, limit=600)}", style="yellow")


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
