"""A report as one HTML file, with its images inside."""

import base64
import csv
import functools
import html
import io
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jinja2

from clonedrive_core.plumbing.errors import one_line
from clonedrive_core.plumbing.files import begins_with, replacing
from clonedrive_core.recording.frames import Image, encode_jpeg, png_size_px

# Every release's reports begin so, up to their title; and the first rule of their style is this.
_OPENING = b'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
_STYLE = b"body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330;"
_WIDE_FROM = 1.5  # Times its height.
_CONTENTS_FROM = 5  # Sections.
_NUMBER = re.compile(r"-[\d.]+")
_WRAPS_FROM = 24  # Characters of a cell.
_HEADING = re.compile(r'<h2 id="([^"]*)">([^<]*)</h2>')


class Command(str):
    """A line of a section's text that is shown as code, to be pasted."""


class Link(NamedTuple):
    anchor: str
    title: str


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    anchors: Sequence[str] = ()
    """For each row, the part of the report that its first cell links to."""

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(self.headings)
        writer.writerows([_as_text_in_a_spreadsheet(cell) for cell in row] for row in self.rows)
        return text.getvalue()


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    facts: Mapping[str, object] = field(default_factory=dict)
    chart: bytes = b""
    pictures: Sequence[tuple[str, Image]] = ()
    listing: str = ""
    table: Table | None = None

    @property
    def has_wide_chart(self) -> bool:
        """Whether the chart scrolls on a phone, as its text would shrink too far."""
        width_px, height_px = png_size_px(self.chart)
        return width_px > _WIDE_FROM * height_px


def write_report(
    path: Path,
    title: str,
    sections: Sequence[Section],
    verdict: str = "",
    more: Iterable[str] = (),
    more_contents: Sequence[Link] = (),
) -> None:
    """Write a report. `more` is from `as_html`, and `more_contents` lists its headings.

    It is read one part at a time, as a whole class's would be large.
    """
    first = as_html(sections)
    contents = [*contents_of(first), *more_contents]
    page = (
        _templates()
        .get_template("page.html")
        .generate(
            title=title,
            verdict=verdict,
            contents=contents if len(contents) >= _CONTENTS_FROM else [],
            parts=itertools.chain([first], more),
        )
    )
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(text.encode(errors="replace") for text in page)


def as_html(sections: Sequence[Section]) -> str:
    return _templates().get_template("sections.html").render(sections=sections)


def contents_of(part: str) -> list[Link]:
    """Return the headings of some HTML from `as_html`."""
    return [Link(anchor, html.unescape(title)) for anchor, title in _HEADING.findall(part)]


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True)
    pages.filters["base64"] = lambda content: base64.b64encode(content).decode()
    pages.filters["jpeg"] = lambda picture: encode_jpeg(picture, quality=85)
    pages.filters["file_name"] = lambda words: re.sub(r"\W+", "-", words.lower()).strip("-")
    pages.tests["long"] = lambda cell: len(str(cell)) >= _WRAPS_FROM
    pages.tests["command"] = lambda line: isinstance(line, Command)
    return pages


def is_our_report(path: Path, title: str | None = None) -> bool:
    """With a `title`, it must have that one too."""
    heading = _templates().from_string("<title>{{ title }}</title>").render(title=title)
    has_title = title is None or begins_with(
        path, _OPENING, holding=heading.encode(errors="replace")
    )
    return has_title and begins_with(path, _OPENING, holding=_STYLE)


def _as_text_in_a_spreadsheet(cell: object) -> object:
    """A spreadsheet would run a name such as =1+1 as a formula."""
    if not isinstance(cell, str):
        return cell
    text = one_line(cell, limit=len(cell))
    is_formula = text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
