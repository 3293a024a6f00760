"""A recipe, in any of the forms that a caller may have it."""

from collections.abc import Mapping
from typing import Any

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import warn
from plumbing.errors import UserError
from trainer.recipe import Input, Recipe, load_recipe, recipe_from, recipe_warnings

RecipeLike = PathLike | Mapping[str, Any]


def read_recipe(given: RecipeLike | None, is_for_own_network: bool = False) -> Recipe:
    if not isinstance(given, Mapping):
        name = str(as_path(given or "default"))
        recipe = load_recipe(name)
        warn(recipe_warnings(name))
        return recipe
    tables = dict(given)
    for name in ("input", "network"):
        if not isinstance(tables.get(name, {}), Mapping):
            raise UserError(f"the recipe: {name} must be a dict")
    if is_for_own_network and "input" in tables and "extends" not in tables:
        # Their network is shown just what they wrote, with none of `default`'s crop or
        # standardising.
        tables["input"] = Input().model_dump() | dict(tables["input"])
    return recipe_from(tables)
