"""What a model did in a run or an incident, in words."""

from collections import Counter
from pathlib import Path

import numpy as np

from clonedrive_core.recording.incidents.folder import Incident, is_incident, read_incident
from clonedrive_core.recording.recording import Recording

_MODELS_NAMED = 5
_SHORT_HASH = 12


def incident_at(path: Path) -> Incident | None:
    return read_incident(path) if is_incident(path) else None


def drive_in_words(recording: Recording, incident: Incident | None) -> dict[str, str]:
    """Return what the gateway knew. It is empty for a recording that it did not make."""
    facts = recording.facts.values()
    if not facts:
        return {}
    models = Counter((frame.model, frame.sha256[:_SHORT_HASH]) for frame in facts if frame.model)
    lags_s = [frame.lag_s for frame in facts if frame.lag_s]
    events = Counter(kind for frame in facts for kind in frame.events)
    if incident:
        events = Counter(event.kind for event in incident.events)
    words = (
        {"incident": f"{incident.time}, car {incident.car}", "cause": incident.explanation}
        if incident
        else {}
    )
    return words | {
        "model": ", ".join(
            f"{name} ({hashed})" for (name, hashed), _ in models.most_common(_MODELS_NAMED)
        )
        or "none",
        "lag": f"{np.median(lags_s):.2f} s" if lags_s else "not measured",
        "events": ", ".join(f"{kind.replace('_', '-')}: {count}" for kind, count in events.items())
        or "none",
    }
