"""Opening a recording, and saying whatever had to be repaired, was dropped, or is missing."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, decode_text
from clonedrive_core.plumbing.heap import collector_paused
from clonedrive_core.recording.frames import Floats, decode_stored
from clonedrive_core.recording.logs.choosing import choose_logs
from clonedrive_core.recording.logs.entries import Entry, read_table
from clonedrive_core.recording.logs.ordering import (
    find_copies,
    in_order_driven,
)
from clonedrive_core.recording.logs.sides import with_true_sides
from clonedrive_core.recording.logs.sources import (
    LOG_NAME,
    Contents,
    Folder,
    StoredFile,
    find_contents,
    stem_of,
)
from clonedrive_core.recording.recording import CENTER, LEFT, Recording
from clonedrive_core.recording.run_files import read_run_notes
from clonedrive_core.recording.spans import SPANS_NAME, rows_of, spans_in
from clonedrive_core.recording.writer import (
    RUN_MARKER,
)

_IMAGES_TRIED = 12
_DONKEYCAR_IMAGE = "image_array"  # In the name of every frame, in both of its formats.


@collector_paused()
def open_recording(path: Path) -> Recording:
    """Read a folder, a zip archive or a CSV file: every log there, with the images below it."""
    contents = find_contents(path)
    warnings = list[str]()
    entries, skipped_rows, tables = _read_logs(path, contents, warnings)
    unlisted_images = _count_unlisted(entries, contents)
    rows = [entry.row for entry in entries]
    centres = [entry.images[CENTER] for entry in entries]
    if copies := find_copies(rows, centres):
        warnings.append(f"{len(copies):,} row(s) repeat another row's frame; counted each once")
        entries = [entry for index, entry in enumerate(entries) if index not in copies]
    runs = {folder for folder, name in contents.others if name == RUN_MARKER}
    entries, steps_s = in_order_driven(with_true_sides(entries, warnings), runs, warnings)
    time_s = np.cumsum(steps_s) - steps_s[0]

    about_images, why_no_frames = _check_images(path, entries, contents)
    if unlisted_images:
        warnings.append(f"{unlisted_images:,} image(s) have no row in a log, and are not used")
    is_named_by_folder = path.name.lower() == LOG_NAME
    frames = [(entry.folder, stem_of(entry.row.images[CENTER])) for entry in entries]
    notes = read_run_notes(frames, contents)
    by_person, by_safety_driver = (
        frozenset(row for row, authority in notes.authorities.items() if authority == wanted)
        for wanted in ("person", "safety_driver")
    )
    # Only the gateway writes runs without side cameras; `record` writes all three.
    by_gateway = {
        row
        for row, entry in enumerate(entries)
        if entry.folder in runs and entry.log.name == LOG_NAME and not entry.row.images[LEFT]
    }
    recording = Recording(
        (path.absolute().parent if is_named_by_folder else path.resolve()).name,
        rows=[entry.row for entry in entries],
        images=[entry.images for entry in entries],
        time_s=time_s,
        skipped_rows=skipped_rows,
        unlisted_images=unlisted_images,
        warnings=list(dict.fromkeys([*about_images, *warnings, *contents.warnings])),
        by_person=by_person,
        by_model=frozenset(by_gateway - by_person - by_safety_driver),
        by_safety_driver=by_safety_driver,
        positions=notes.positions,
        facts=notes.facts,
        crashed=frozenset(row for row, entry in enumerate(entries) if entry.is_crashed),
        about_images=tuple(about_images),
        why_no_frames=why_no_frames,
        tables=tables,
        is_run=() in runs or (path.suffix.lower() == ".zip" and len(runs) == len(tables) == 1),
    )
    return recording.without(_listed_spans(entries, time_s, contents), f"that {SPANS_NAME} lists")


def fault_of(image: StoredFile) -> str | None:
    try:
        decode_stored(image.read(MAX_JPEG_BYTES))
    except UserError as error:
        return f"{image.name}: {error}"
    return None


def _read_logs(
    path: Path, contents: Contents, warnings: list[str]
) -> tuple[list[Entry], int, dict[str, str]]:
    """The rows, how many were skipped, and each table's fate. One bad log of many only warns."""
    tables = [read_table(folder, file, contents) for folder, file in contents.logs]
    passed_over = choose_logs([table for table in tables if table.entries])
    logs = [table for table in tables if table.entries and table not in passed_over]
    refusals = [table.refusal for table in tables if table.refusal]
    if not logs and any(_DONKEYCAR_IMAGE in stem for stem in contents.images):
        raise UserError(
            f"{path} is a Donkeycar tub. It is of another car and another camera, so it cannot"
            " teach or judge a model for Udacity's simulator: record there, in Training Mode"
        )
    if not logs:
        nothing = f"{path} holds no {LOG_NAME}, nor any table that names images{contents.packed}"
        raise UserError("; ".join([refusals[0] if refusals else nothing, *contents.warnings[:1]]))
    for log in logs:
        where = f"{log.file.location}: " if len(tables) > 1 else ""
        warnings += [where + note for note in log.notes]
    warnings += refusals + [
        f"passed over {table.name}: {why}" for table, why in passed_over.items()
    ]
    fates = {
        table.name: f"read, {len(table.entries):,} rows"
        if table in logs
        else f"passed over: {passed_over.get(table) or table.refusal or 'it names no image'}"
        for table in tables
    }
    skipped_rows = sum(table.skipped_rows for table in tables if table not in passed_over)
    return [entry for log in logs for entry in log.entries], skipped_rows, fates


def _check_images(
    path: Path, entries: Sequence[Entry], contents: Contents
) -> tuple[list[str], str]:
    """Warnings, the gravest first; and the cause, if it seems that no centre image is any use."""
    warnings = []
    centres = [image for entry in entries if (image := entry.images[CENTER])]
    if lost := [entry.row.images[CENTER] for entry in entries if not entry.images[CENTER]]:
        top = path if path.is_dir() or path.suffix.lower() == ".zip" else path.absolute().parent
        warnings.append(
            f"{len(lost):,} of {len(entries):,} centre images are missing, such as {lost[0]!r};"
            f" looked for them everywhere in {top}{contents.packed or ', so put IMG there'}"
        )
    tried = centres[:: max(len(centres) // _IMAGES_TRIED, 1)]
    if faults := list(filter(None, map(fault_of, tried))):
        warnings.append(
            f"{len(faults)} of {len(tried)} centre images tried are no use: {faults[0]}"
        )
    why_no_frames = warnings[-1] if len(faults) == len(tried) else ""
    if not centres and contents.warnings:
        why_no_frames += f"; {contents.warnings[0]}"
    sides = (pair for e in entries for pair in zip(e.row.images[1:], e.images[1:], strict=True))
    if lost_sides := sum(bool(name) and not image for name, image in sides):
        warnings.append(f"{lost_sides:,} side image(s) that the log names are missing")
    return warnings, why_no_frames


def _count_unlisted(entries: Sequence[Entry], contents: Contents) -> int:
    """Count the images that no log names, in folders that the logs draw on."""
    listed = {id(image) for entry in entries for image in entry.images}
    images = [pair for places in contents.images.values() for pair in places.items()]
    drawn_on = {folder for folder, image in images if id(image) in listed}
    return sum(folder in drawn_on and id(image) not in listed for folder, image in images)


def _listed_spans(entries: Sequence[Entry], time_s: Floats, contents: Contents) -> set[int]:
    """A file's rows count as they do in its own folder, whatever was opened with it."""
    left_out = set()
    for (folder, name), file in contents.others.items():
        if name != SPANS_NAME or not (rows := _rows_below(folder, entries)):
            continue
        names = [entries[row].row.images[CENTER] for row in rows]
        times_s = time_s[rows].tolist()
        for span in spans_in(decode_text(file.read(MEGABYTE))):
            try:
                left_out |= {rows[index] for index in rows_of(span, names, times_s)}
            except UserError as error:
                raise UserError(f"{file.location}: {error}") from error
    return left_out


def _rows_below(folder: Folder, entries: Sequence[Entry]) -> list[int]:
    return [row for row, entry in enumerate(entries) if entry.folder[: len(folder)] == folder]
