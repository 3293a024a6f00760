"""Telling a model store from an ordinary folder. A server activates any model that lands in one."""

from pathlib import Path

DEFAULT_STORE = Path("models")
PRIVATE_FOLDER = ".store"


def is_model_store(folder: Path) -> bool:
    """Return whether a server uses this folder, or will by default."""
    return (folder / PRIVATE_FOLDER).is_dir() or folder.resolve().name == DEFAULT_STORE.name
