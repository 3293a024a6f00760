"""Finding the script that drives a model: beside it or above it, and in no other project."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from clonedrive_core.model_file.file_types import is_named_a_network
from clonedrive_trainer.importing.scripts.reading import Script
from clonedrive_trainer.importing.scripts.sources import MAX_SCRIPT_BYTES

CODE_FOLDERS = ("src", "source", "code", "scripts", "app", "inference", "simulation", "simulator")
_FOLDERS_UP = 3
_MOST_FILES_A_FOLDER = 200
_DEEPEST_IN_A_PROJECT = 4
_HANDLER = re.compile(rb"""on\(\s*["']telemetry["']|def (on_)?telemetry\(""")
_COMMON_WORDS = ("model", "drive", "test", "main", "best", "final", "my", "train", "weights")


def scripts_near(model: Path, project: Path | None = None) -> Iterator[list[Path]]:
    """Yield groups of scripts, the nearest first.

    All of a `project` folder is the model's own. Above it, only the class's own script counts.
    """
    model = model.absolute()
    project = project and project.absolute()
    for folder in itertools.islice(model.parents, None if project else _FOLDERS_UP + 1):
        yield _not_of_others(scripts_in(folder), model)
        yield [script for name in CODE_FOLDERS for script in scripts_in(folder / name)]
        if folder == project or (not project and (folder / ".git").exists()):
            break
    if project:
        for depth in range(1, _DEEPEST_IN_A_PROJECT + 1):
            yield [
                path for folder in sorted(project.glob("*/" * depth)) for path in scripts_in(folder)
            ]
        yield _not_of_others(scripts_in(project.parent), model)


def scripts_in(folder: Path) -> list[Path]:
    """Return the Python files there that handle the simulator's telemetry."""
    found = []
    for file in sorted(itertools.islice(folder.glob("*.py"), _MOST_FILES_A_FOLDER)):
        with suppress(OSError):
            if file.is_file():
                with file.open("rb") as opened:
                    start = opened.read(MAX_SCRIPT_BYTES + 1).replace(b"\0", b"")  # As in UTF-16.
                is_too_long_to_tell = len(start) > MAX_SCRIPT_BYTES and "drive" in file.stem.lower()
                found += [file] if _HANDLER.search(start) or is_too_long_to_tell else []
    return found


def loads(script: Script, model: Path) -> bool:
    """Tell whether it names that file. A folder in the name counts only where it exists."""
    for name in map(PureWindowsPath, script.loaded_files):
        named = script.path.parent.joinpath(*name.parts[bool(name.anchor) :])
        is_this = (
            named.samefile(model) if _exists(named) else name.name.lower() == model.name.lower()
        )
        if is_this or (name.suffix == ".json" and name.stem == model.stem):
            return True
    return False


def loads_another(script: Script, model: Path) -> bool:
    """Tell whether it is in a folder above, and drives a model that lies elsewhere."""
    named = [
        script.path.parent.joinpath(*PureWindowsPath(file).parts) for file in script.loaded_files
    ]
    others = [path for path in named if is_named_a_network(path) and _exists(path)]
    return bool(others) and not any(path.parent.samefile(model.parent) for path in others)


def _exists(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False


def _not_of_others(scripts: list[Path], model: Path) -> list[Path]:
    """Leave out other students' scripts.

    Where a class shares one folder, each student's files start with their name.
    """
    if not scripts:
        return []
    models = filter(is_named_a_network, scripts[0].parent.iterdir())
    others = set(map(_owner_of, models)) - {_owner_of(model), *_COMMON_WORDS}
    own = [script for script in scripts if _owner_of(script) == _owner_of(model)]
    return own or [script for script in scripts if _owner_of(script) not in others]


def _owner_of(file: Path) -> str:
    return re.split(r"[\W_]", file.stem.lower())[0]
