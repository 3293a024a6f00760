"""The routes under /api/incidents, by which the page lists incidents and plays one back."""

from pathlib import Path

import msgspec
from flask import Flask, Response, abort, send_from_directory

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_core.recording.frame_facts import FACTS_NAME, parse_facts
from clonedrive_core.recording.incidents.folder import (
    as_json,
    incident_folders,
    mark_kept,
    read_incident,
    readable_incidents,
)
from clonedrive_core.recording.logs.sources import IMAGE_FOLDER
from clonedrive_gateway.driving.recorders.incident_keeper import IncidentKeeper
from clonedrive_gateway.page.back_end_calls import posted
from clonedrive_gateway.page.commands import PageCommands
from clonedrive_gateway.page.live_view import Json

_MOST_LISTED = 30
_MOST_FACT_BYTES = 16 * MEGABYTE


def add_incident_routes(app: Flask, keeper: IncidentKeeper, commands: PageCommands) -> None:
    def folder_of(name: str) -> Path:
        """Only a name from the folder's own listing is ever opened."""
        named = (folder for folder in incident_folders(keeper.folder) if folder.name == name)
        return next(named, None) or abort(404)

    @app.get("/api/incidents")
    def incidents() -> Json:
        folders = incident_folders(keeper.folder)
        latest = (pair for folder in folders[-_MOST_LISTED:] for pair in readable_incidents(folder))
        return {
            "incidents": [as_json(*pair) for pair in latest],
            "count": len(folders),
            "fault": keeper.fault,
        }

    @app.get("/api/incidents/<name>")
    def incident(name: str) -> Json:
        folder = folder_of(name)
        frames = parse_facts(read_bytes(folder / FACTS_NAME, _MOST_FACT_BYTES))
        return as_json(folder, read_incident(folder)) | {
            "facts": [msgspec.structs.asdict(frame) | {"room_m": frame.room_m} for frame in frames],
            "evaluate": commands.evaluate(folder),
        }

    @app.get("/api/incidents/<name>/<image>")
    def incident_image(name: str, image: str) -> Response:
        images = (folder_of(name) / IMAGE_FOLDER).absolute()
        return send_from_directory(images, image, mimetype="image/jpeg")

    @app.post("/api/incidents/<name>")
    def keep_incident(name: str) -> Json:
        if not isinstance(keeps := posted("kept"), bool):
            raise UserError("kept must be true or false")
        try:
            mark_kept(folder_of(name), keeps)
        except OSError as error:
            raise UserError(f"cannot mark {name}: {error.strerror}") from error
        return {"kept": keeps}
