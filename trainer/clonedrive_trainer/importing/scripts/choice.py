"""Which script a network's preprocessing comes from."""

from pathlib import Path
from typing import NamedTuple

from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.scripts.reading import Script, read_script
from clonedrive_trainer.importing.scripts.search import loads, loads_another, scripts_near
from clonedrive_trainer.importing.scripts.translation import (
    InexpressibleError,
    Translation,
    translate,
)
from clonedrive_trainer.importing.scripts.values import ScriptError

_MOST_SCRIPTS = 12  # In one group.


class Found(NamedTuple):
    translation: Translation | None
    passed_over: list[str]
    """Why each script that was found could not be used."""


def script_for(network: Network, project: Path | None = None) -> Found:
    """Raises `InexpressibleError` if its script cannot be expressed, or if two disagree."""
    passed_over: list[str] = []
    for group in scripts_near(network.path, project):
        scripts = read_all(group, passed_over)
        own = [script for script in scripts if loads(script, network.path)]
        fitting = []
        for script in own or [
            script for script in scripts if not loads_another(script, network.path)
        ]:
            try:
                fitting.append(translate(script, network))
            except ScriptError as error:
                passed_over.append(str(error))
        if fitting:
            return Found(_agreed(fitting), passed_over)
        if passed_over:  # A script further off is less likely to be the one.
            break
    return Found(None, passed_over)


def read_all(paths: list[Path], faults: list[str]) -> list[Script]:
    scripts = []
    for path in paths[:_MOST_SCRIPTS]:
        try:
            scripts.append(read_script(path))
        except ScriptError as error:
            faults.append(str(error))
    return scripts


def _agreed(translations: list[Translation]) -> Translation:
    first, *others = sorted(
        translations, key=lambda translation: translation.script.path.name != "drive.py"
    )
    for other in others:
        if other.preprocessing != first.preprocessing:
            both = (
                f"{translation.script.path.name} ({translation.as_typed})"
                for translation in (first, other)
            )
            raise InexpressibleError(f"{' and '.join(both)} disagree; name one with --script")
        speeds = [
            translation.script.speed and translation.script.speed.mph
            for translation in (first, other)
        ]
        if speeds[0] != speeds[1]:
            first.warnings.append(
                f"{other.script.path.name} aims for another speed than {first.script.path.name}"
            )
    return first
