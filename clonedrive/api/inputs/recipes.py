"""A recipe, in any of the forms that a caller may have it."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.recipe import (
    Input,
    Recipe,
    built_in_names,
    check_keys,
    dotted_values,
    load_recipe,
    read_tables,
    recipe_from,
    recipe_warnings,
)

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


def written_values(given: RecipeLike | None, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return what the user wrote, by dotted keys. No way of training may change these."""
    check_keys(overrides or ())
    tables: Mapping[str, Any] = {}
    if isinstance(given, Mapping):
        tables = given
    elif given and str(given) not in built_in_names():
        tables = read_tables(str(as_path(given)))
    return dotted_values(tables) | dict(overrides or {})


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `--set KEY=VALUE`. A value is TOML, and a bare word is a string."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UserError(f"--set takes KEY=VALUE, as in training.epochs=3, and not {assignment}")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides
