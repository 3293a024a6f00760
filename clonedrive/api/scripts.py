"""What a network's script adds to an import: its flags, or a check of the flags that are given."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from clonedrive.api.results import ImportResult
from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.advice import BY_SCRIPT
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import Preprocessing
from clonedrive_trainer.importing.scripts.choice import Found, script_for
from clonedrive_trainer.importing.scripts.reading import read_script
from clonedrive_trainer.importing.scripts.translation import (
    InexpressibleError,
    Translation,
    translate,
)


@dataclass
class ScriptUse:
    preprocessing: Preprocessing
    source: str
    """Where that came from: `flags`, `script`, or `none`."""
    translation: Translation | None = None
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def as_facts(self) -> ImportResult:
        script = self.translation and self.translation.script
        speed = script.speed if script else None
        return {
            "preprocessing_from": self.source,
            "script": str(script.path) if script else None,
            "script_speed_mph": speed.mph if speed else None,
            "script_throttle": speed.fixed_throttle if speed else None,
            "script_smoothing": list(self.translation.smoothing) if self.translation else [],
            "is_a_guess": bool(self.warnings) and self.source != "flags",
        }


class UnreadScriptError(UserError):
    """There is a script, but it does not tell how to import the network."""


def use_script(
    network: Network, given: Preprocessing, script: Path | None, project: Path | None
) -> ScriptUse:
    """Read a network's script.

    With any preprocessing flag the script decides only how the network lays out its colours.
    """
    has_flags = given != Preprocessing()
    try:
        translation, passed_over = _found(network, script, project)
        if passed_over and translation is None:
            raise UserError(
                f"{'; '.join(passed_over)}. Say what it does with the flags of `import`, or give"
                f" --no-script if that is nothing. {BY_SCRIPT}"
            )
    except UserError as error:
        if not has_flags:
            opening = f"cannot import {network.path}: "
            raise UnreadScriptError(opening + str(error).removeprefix(opening)) from error
        if isinstance(error, InexpressibleError) and error.reshapes_channels:
            given = replace(given, reshape_channels=network.has_channels_first)
        warning = f"the flags cannot be checked against its script: {error}"
        return ScriptUse(given, "flags", warnings=[warning])
    if translation is None:
        use = ScriptUse(given, "flags" if has_flags else "none")
        if project and network.takes_whole_frames and not has_flags:
            use.warnings = ["no script was found, so it gets the whole frame, as in Udacity's own"]
        return use

    use = ScriptUse(translation.preprocessing, "script", translation)
    use.warnings = [f"another script was not used: {reason}" for reason in passed_over]
    if not has_flags:
        use.understood = translation.understood
        use.warnings += translation.warnings
        return use
    reshapes = given.reshape_channels or translation.preprocessing.reshape_channels
    use.preprocessing = replace(given, reshape_channels=reshapes)
    use.source = "flags"
    if not _agree(translation, network, use.preprocessing):
        use.warnings.append(
            f"{translation.script.path.name} disagrees with the flags, which are used. It comes"
            f" to: {translation.as_typed}"
        )
    return use


def _found(network: Network, script: Path | None, project: Path | None) -> Found:
    if script:
        return Found(translate(read_script(script), network), [])
    return script_for(network, project)


def _agree(translation: Translation, network: Network, given: Preprocessing) -> bool:
    def meaning(flags: Preprocessing) -> dict[str, object]:
        """Spell alike what can be typed in several ways."""
        flags = network.completed(flags)
        return vars(flags) | {
            "color": flags.color or "rgb",
            "crop": (*(flags.crop or ()), 0, 0, 0, 0)[:4],
            "size": flags.crop_after_resize and flags.size,
            "no_rounding": None,
            "scale": str(flags.input_formula),
            "output_scale": str(flags.output_formula),
        }

    return meaning(translation.preprocessing) == meaning(given)
