"""Which rows to learn from and to judge by. No recording is changed: rows are only passed over."""

from collections.abc import Sequence
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text
from clonedrive_core.recording.bad_driving import find_bad_driving
from clonedrive_core.recording.logs.ordering import find_copies
from clonedrive_core.recording.recording import CENTER, Recording
from clonedrive_core.recording.spans import rows_of, spans_in


def select(
    recordings: Sequence[Recording], keep_suspect: bool = False, leave_out: Sequence[str] = ()
) -> list[Recording]:
    """Leave out copies, bad driving and the user's spans: each a file of them, or `[NAME:]SPAN`."""
    chosen = list(recordings)
    for given in leave_out:
        for span in spans_in(read_text(Path(given))) if _is_file(given) else [given]:
            chosen = _without_span(chosen, span)
    return without_copies(
        [recording if keep_suspect else without_suspect(recording) for recording in chosen]
    )


def without_suspect(recording: Recording) -> Recording:
    spans = find_bad_driving(recording)
    causes = ", ".join(dict.fromkeys(cause for span in spans for cause in span.causes))
    why = f"of bad driving ({causes}), which `inspect` lists; --keep-suspect keeps them"
    return recording.without({row for span in spans for row in span.rows}, why)


def without_copies(recordings: Sequence[Recording]) -> list[Recording]:
    """A frame that two recordings share counts once, or it could be both trained and judged on."""
    copies = find_copies(
        [row for part in recordings for row in part.rows],
        [images[CENTER] for part in recordings for images in part.images],
    )
    kept = list[Recording]()
    start = 0
    for recording in recordings:
        rows = {row for row in range(len(recording)) if start + row in copies}
        start += len(recording)
        kept.append(
            recording.without(rows, "that repeat frames of another recording; counted each once")
        )
    return kept


def _without_span(recordings: list[Recording], given: str) -> list[Recording]:
    name, _, span = given.rpartition(":")
    named = [part for part in recordings if name.strip() in ("", part.name)]
    if len(named) != 1:
        names = ", ".join(part.name for part in recordings)
        raise UserError(f"--leave-out {given}: say whose rows, as NAME:{span}, from {names}")
    (recording,) = named
    rows = rows_of(span, [row.images[CENTER] for row in recording.rows], recording.time_s.tolist())
    return [r.without(set(rows), f"as asked ({span})") if r is recording else r for r in recordings]


def _is_file(given: str) -> bool:
    try:
        return Path(given).is_file() or given.lower().endswith(".txt")
    except OSError:  # Too long for a name.
        return False
