"""The models that a model's weights came from, as its metadata lists them."""

from collections.abc import Mapping
from typing import NamedTuple

from clonedrive_core.model_file.metadata import PARENT_KEY, json_entry

BUNDLED = "bundled"
BUNDLED_SHA256 = "a4e7345a8420bc0a98fba0bac61b6eba61b5335aa92f374a3d62c69391e43953"


class Ancestor(NamedTuple):
    name: str
    sha256: str


def ancestor(file_name: str, sha256: str) -> Ancestor:
    """The bundled model is called `bundled`, whatever its copy's name, and in any release."""
    is_bundled = sha256 == BUNDLED_SHA256 or file_name == f"{BUNDLED}.onnx"
    return Ancestor(BUNDLED if is_bundled else file_name, sha256)


def ancestors_of(metadata: Mapping[str, str]) -> list[Ancestor]:
    """The parent first. A file from before 0.3.0 names only its parent."""
    parent = json_entry(metadata, PARENT_KEY)
    earlier = parent.get("ancestors")
    entries = [parent, *(earlier if isinstance(earlier, list) else [])]
    return [
        ancestor(str(entry["name"]), str(entry.get("sha256", "")))
        for entry in entries
        if isinstance(entry, dict) and "name" in entry
    ]


def began_as_bundled(metadata: Mapping[str, str]) -> bool:
    return any(ancestor.name == BUNDLED for ancestor in ancestors_of(metadata))
