"""How earlier releases read and spelt a recipe. They named stored work by a hash of that text."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import tomli_w

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.recipe import Recipe, built_in_names, read_tables, recipe_from

# While version 2 was current, a file of version 1 got its `default`, but at this size.
_SIZE_FOR_OWN_LAYERS = {"height": 36, "width": 160}


def earlier_readings(name_or_file: str) -> Iterator[Recipe]:
    """What that name or file stood for while version 2 was current."""
    is_built_in = name_or_file in built_in_names()
    tables: dict[str, Any] = {"extends": name_or_file} if is_built_in else read_tables(name_or_file)
    tables["format_version"] = 2
    resized = tables | {"input": _SIZE_FOR_OWN_LAYERS | tables.get("input", {})}
    for reading in (tables, resized):
        with suppress(UserError):
            yield recipe_from(reading)


def earlier_spellings(recipe: Recipe) -> Iterator[str]:
    for version in (3, 2, 1):
        tables = recipe.model_dump(exclude_none=True)
        tables["format_version"] = version
        yield tomli_w.dumps(tables)
        if not tables["training"].pop("head_start_epochs"):  # A key that came with version 3.
            yield tomli_w.dumps(tables)
