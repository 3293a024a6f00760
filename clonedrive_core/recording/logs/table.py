"""Cutting the lines of a CSV file into cells, whoever saved it."""

import csv
import re
from collections.abc import Iterator

_MAX_LINE_LENGTH = 16_384
_LINE_END = re.compile(r"\r\n|\r|\n")
_SEPARATOR_BY_VALUE = re.compile(r"""(?:\d|jpe?g)["' ]*([;\t])""", re.IGNORECASE)


def split_table(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each line that holds anything, as its number and its cells."""
    # A crash leaves NULs, and logs that were joined have a byte-order mark at each seam.
    lines = _LINE_END.split(text.replace("\0", "").replace("\ufeff", ""))
    separator = _separator(lines)
    for number, line in enumerate(lines, start=1):
        if line.lstrip().startswith(("```", "sep=")):
            continue
        cells = _cells(line[:_MAX_LINE_LENGTH], separator)
        if len(cells) == 1 and cells[0] != line.strip():  # Excel took the line for one cell.
            cells = _cells(cells[0], _separator(cells))
        if cells:
            yield number, cells


def _separator(lines: list[str]) -> str:
    sample = [line[:_MAX_LINE_LENGTH] for line in lines[:200] if any(map(str.isdigit, line[:999]))]
    found = [match[1] for line in sample if (match := _SEPARATOR_BY_VALUE.search(line))]
    return max(";\t", key=found.count) if 2 * len(found) > len(sample) else ","


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif separator == "," and ", " in line and len(re.findall(r"\d, +-?\d", line)) >= 3:
        # The older simulator puts a space after each separator, and none after a decimal comma.
        cells = re.split(r"(?<!\d),|,(?!\d)", line)
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
