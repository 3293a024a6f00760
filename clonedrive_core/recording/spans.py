"""Spans that a user asks to leave out: `120-180` in rows, `12s-20.5s`, or two images' names."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.logs.numbers import parse_number
from clonedrive_core.recording.logs.sources import stem_of

SPANS_NAME = "leave-out.txt"
_FORMS = "write rows as 120-180, seconds as 12s-20s, or two image names with a dash between"
_SPAN = re.compile(
    r"(.+?\.(?:jpe?g|png)|[\d.,]+ ?s?)(?: *(?:[-\u2013\u2014]|to) *(.+))?", re.IGNORECASE
)


def spans_in(text: str) -> list[str]:
    """One to a line. What follows a # is a note."""
    return [span for line in text.splitlines() if (span := line.partition("#")[0].strip())]


def rows_of(span: str, names: Sequence[str], time_s: Sequence[float]) -> range:
    """Return the rows of a span.

    Both ends are included. `names` are the centre images, and `time_s` their times.
    """
    match = _SPAN.fullmatch(span.strip()[:600])
    if not match:
        raise UserError(f"{span[:60]!r} is no span: {_FORMS}")
    first = match[1].lower()
    last = (match[2] or match[1]).lower()
    if first.isdecimal() and last.isdecimal():
        start = int(first)
        stop = int(last) + 1
    elif last.endswith("s"):
        ends_s = [parse_number(end.removesuffix("s")) for end in (first, last)]
        if ends_s[0] is None or ends_s[1] is None:
            raise UserError(f"{span[:60]!r} is no span: {_FORMS}")
        start = bisect_left(time_s, time_s[0] + ends_s[0])
        stop = bisect_right(time_s, time_s[0] + ends_s[1])
    else:
        stems = list(map(stem_of, names))
        if missing := [end for end in (first, last) if stem_of(end) not in stems]:
            raise UserError(f"no row has the image {missing[0][:60]!r}: {_FORMS}")
        start = stems.index(stem_of(first))
        stop = stems.index(stem_of(last)) + 1
    if start >= min(stop, len(names)):
        raise UserError(f"the span {span[:60]!r} holds none of the rows 0 to {len(names) - 1}")
    return range(start, min(stop, len(names)))
