"""Finding the incidents in a folder."""

from pathlib import Path
from typing import Any

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.incidents.folder import (
    Incident,
    as_json,
    incident_folders,
    read_incident,
)

USUAL_FOLDER = Path("incidents")


def list_incidents(folder: PathLike = USUAL_FOLDER) -> list[dict[str, Any]]:
    """Return each incident's `name`, `kind`, `model`, `cause` and so on, the oldest first."""
    found = []
    for path in incident_folders(as_path(folder)):
        try:
            found.append(as_json(path, read_incident(path)))
        except UserError as error:
            warn([str(error)])
    return found


def incidents_in(path: Path) -> list[tuple[Path, Incident]]:
    """One that is damaged is an error, so that no gate passes for want of it."""
    return [(folder, read_incident(folder)) for folder in incident_folders(path)]


def holds_incidents(path: Path) -> bool:
    """A gateway that has had none leaves its folder empty, or does not make it."""
    is_unused = path.name == USUAL_FOLDER.name and path.is_dir() and not any(path.glob("[!.]*"))
    return is_unused or bool(incident_folders(path))
