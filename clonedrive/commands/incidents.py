"""`incidents`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from clonedrive import options
from clonedrive.output import print_json, print_table
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.flags import plain_flag, variable_of
from clonedrive_core.plumbing.shell import our_command
from clonedrive_core.plumbing.wording import counted


def incidents(
    folder: Annotated[
        Path, typer.Argument(envvar=variable_of("--incidents"), help="The gateway's --incidents.")
    ] = Path("incidents"),
    keep: Annotated[
        list[str] | None, plain_flag("--keep", "Never delete this incident.", metavar="NAME")
    ] = None,
    release: Annotated[
        list[str] | None, plain_flag("--release", "Undo --keep.", metavar="NAME")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the incidents that the gateway has kept, each with its cause."""
    from clonedrive.api.incidents.listing import USUAL_FOLDER, list_incidents

    if not (folder.is_dir() or folder == USUAL_FOLDER):
        raise UserError(f"cannot read {folder}: there is no such folder")
    _mark(folder, keep or [], keeps=True)
    _mark(folder, release or [], keeps=False)
    found = list_incidents(folder)
    if as_json:
        print_json({"incidents": found})
        return
    if not found:
        print(f"No incidents in {folder}.")
        return
    for incident in found:
        where = f"car {incident['car']} at {incident['speed_mph']:.0f} mph"
        if incident["kept"]:
            where += ", kept"
        print(one_line(f"{incident['name']}: {where}"))
        print(f"  {one_line(incident['explanation'])}")
    print(f"\nTo look at the last: {our_command('inspect', found[-1]['folder'])}")
    print(f"To try a model on them: {our_command('evaluate', 'bundled', folder)}")


def print_incident_results(results: list[dict[str, Any]], as_json: bool) -> None:
    """Print what `evaluate` found."""
    if as_json:  # The first model's keys stand at the top, however many there are.
        print_json(results[0] | {"models": results})
        return

    def cell(replayed: dict[str, Any]) -> str:
        room = "" if replayed["room_m"] is None else f", {replayed['room_m']:+.1f} m of room"
        return f"{replayed['outcome']}{room}: {replayed['reason']}".removesuffix(": ")

    by_incident = zip(*(result["incidents"]["each"] for result in results), strict=True)
    print_table(
        ("incident", *(result["model"] for result in results)),
        ((row[0]["name"], *map(cell, row)) for row in by_incident),
    )
    print()
    for result in results:
        counts = result["incidents"]
        judged = counted(counts["passed"] + counts["failed"], "incident")
        print(one_line(f"{result['model']} gets through {counts['passed']} of {judged}."))
    print("Passing incidents does not prove a lap; for that, name no recording.")


def _mark(folder: Path, names: list[str], keeps: bool) -> None:
    from clonedrive_core.recording.incidents.folder import incident_folders, mark_kept

    folders = {path.name: path for path in incident_folders(folder)}
    for name in (Path(name).name for name in names):
        if name not in folders:
            raise UserError(f"no incident named {name} in {folder}")
        mark_kept(folders[name], keeps)
