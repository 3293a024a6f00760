"""What a model file says about itself. Every key is optional, and its value is text."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from clonedrive_core.model_file.contract import FORMAT_VERSION, FORMAT_VERSION_KEY
from clonedrive_core.plumbing.version import VERSION

if TYPE_CHECKING:
    import onnx  # It can take most of a second to import, and the server starts without it.

RECIPE_KEY = "clonedrive.recipe"
DATA_KEY = "clonedrive.data"
SCORES_KEY = "clonedrive.scores"
IMPORT_KEY = "clonedrive.import"
PARENT_KEY = "clonedrive.parent"
ROWS_KEY = "clonedrive.rows"
HISTORY_KEY = "clonedrive.history"
SETTINGS_KEY = "clonedrive.settings"  # In place of the recipe, if that cannot build the network.
_MOST_WARNINGS = 20


def metadata_of(model: "onnx.ModelProto") -> dict[str, str]:
    return {entry.key: entry.value for entry in model.metadata_props}


def json_entry(metadata: Mapping[str, str], key: str) -> dict[str, Any]:
    """Return an entry that holds a JSON object. Empty if it is missing or damaged."""
    try:
        entry = json.loads(metadata[key])
    except (KeyError, ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def stamp(model: "onnx.ModelProto", entries: Mapping[str, object]) -> None:
    """Replace the model's metadata. Values other than text are stored as JSON."""
    texts = {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in {FORMAT_VERSION_KEY: FORMAT_VERSION, **entries}.items()
    }
    model.producer_name = "clonedrive"
    model.producer_version = VERSION
    del model.metadata_props[:]
    for key, text in texts.items():
        model.metadata_props.add(key=key, value=text)


def import_warnings(metadata: Mapping[str, str]) -> list[str]:
    """Return what its import warned of."""
    warnings = json_entry(metadata, IMPORT_KEY).get("warnings")
    return list(map(str, warnings[:_MOST_WARNINGS])) if isinstance(warnings, list) else []


def note_import_warnings(model: "onnx.ModelProto", warnings: list[str]) -> None:
    entry = json_entry(metadata_of(model), IMPORT_KEY)
    stamp(model, {IMPORT_KEY: entry | {"warnings": warnings}})
