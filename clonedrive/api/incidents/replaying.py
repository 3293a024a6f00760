"""Replaying models through incidents."""

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from clonedrive.api.evaluation.candidates import Candidate, ModelLike, candidate_of
from clonedrive.api.incidents.listing import USUAL_FOLDER, incidents_in
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.api.models import flags_for_each
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.offline.incident_replay import replay_incident
from clonedrive_core.recording.incidents.folder import Incident
from clonedrive_core.recording.reader import open_recording


def replay_incidents(
    model: ModelLike, folder: PathLike = USUAL_FOLDER, **import_flags: Any
) -> dict[str, Any]:
    """Say which incidents a model gets through: `passed`, `failed`, `skipped`, and `each`."""
    check_keywords(import_flags, replay_incidents)
    (result,) = replay_all([model], [as_path(folder)], import_flags)
    counts: dict[str, Any] = result["incidents"]
    return counts


def replay_all(
    models: Sequence[ModelLike], paths: Sequence[Path], import_flags: Mapping[str, Any]
) -> list[dict[str, Any]]:
    candidates = list(map(candidate_of, models, flags_for_each(models, import_flags)))
    incidents = [pair for path in paths for pair in incidents_in(path)]
    return [
        {
            "model": candidate.name,
            "incidents": scores_on(candidate, incidents),
            "warnings": candidate.model.warnings if candidate.model else [],
        }
        for candidate in candidates
    ]


def scores_on(candidate: Candidate, incidents: Sequence[tuple[Path, Incident]]) -> dict[str, Any]:
    def replayed(folder: Path, incident: Incident) -> dict[str, Any]:
        try:
            result = replay_incident(candidate.steer, open_recording(folder), incident)
        except UserError as error:
            raise UserError(f"{candidate.name} on {folder}: {error}") from error
        return {"name": folder.name, "kind": incident.kind, **asdict(result)}

    # A user's function may keep state, so it is asked in order.
    with ThreadPoolExecutor(usable_cores() if candidate.model else 1) as pool:
        each = list(pool.map(lambda pair: replayed(*pair), incidents))
    counts = Counter(result["outcome"] for result in each)
    return {outcome: counts[outcome] for outcome in ("passed", "failed", "skipped")} | {
        "each": each
    }
