"""What a model's file says about itself: its layers, recipe, data, scores and ancestry."""

from contextlib import suppress
from typing import Any, TypedDict

import onnx

from clonedrive.api.models import Model
from clonedrive_core.model_file.ancestry import ancestors_of, began_as_bundled
from clonedrive_core.model_file.metadata import (
    DATA_KEY,
    HISTORY_KEY,
    RECIPE_KEY,
    SCORES_KEY,
    SETTINGS_KEY,
    json_entry,
    metadata_of,
)
from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.imported import Imported
from clonedrive_trainer.recipe import Input, parse_recipe
from clonedrive_trainer.reports.graph_layers import LAYER_HEADINGS, graph_rows

BEGAN_AS_BUNDLED = (
    "Its weights began as clonedrive's bundled model, which already laps. For work that must be"
    " your own, train with --from-scratch."
)


class ModelFacts(TypedDict):
    model: str
    size_bytes: int
    parameters: int
    layers: list[dict[str, Any]]
    preprocessing: str
    imported_from: str | None
    recipe: dict[str, Any]
    data: dict[str, Any]
    scores: dict[str, Any]
    history: dict[str, Any]
    started_from: str | None
    ancestry: list[dict[str, str]]
    """The parent first."""
    began_as_bundled: bool
    warnings: list[str]
    """Those of its import."""


def facts_of(model: Model) -> ModelFacts:
    proto = onnx.load_model_from_string(model.content)
    metadata = metadata_of(proto)
    recipe = json_entry(metadata, SETTINGS_KEY)
    if RECIPE_KEY in metadata:
        parsed = parse_recipe(metadata[RECIPE_KEY], f"the recipe in {model.name}")
        recipe = parsed.model_dump(exclude_none=True, exclude={"description", "search"})
    preprocessing = "inside the model"
    with suppress(KeyError, ValueError):
        preprocessing = str(Input.model_validate(recipe["input"]))
    imported_from = None
    with suppress(UserError):  # It was trained here.
        imported = Imported(proto)
        imported_from = imported.source
        preprocessing = " ".join(imported.flags.as_typed) or "none"
    layers = list(graph_rows(proto))
    ancestors = ancestors_of(metadata)
    data = json_entry(metadata, DATA_KEY)
    scores = json_entry(metadata, SCORES_KEY)
    return {
        "model": model.name,
        "size_bytes": len(model.content),
        "parameters": scores.get("parameters") or sum(count for _, _, count in layers),
        "layers": [dict(zip(LAYER_HEADINGS, row, strict=True)) for row in layers],
        "preprocessing": preprocessing,
        "imported_from": imported_from,
        "recipe": recipe,
        "data": data,
        "scores": scores,
        "history": json_entry(metadata, HISTORY_KEY),
        "started_from": ancestors[0].name if ancestors else data.get("started_from"),
        "ancestry": [ancestor._asdict() for ancestor in ancestors],
        "began_as_bundled": began_as_bundled(metadata),
        "warnings": model.warnings,
    }
