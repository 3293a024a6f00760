"""What a network's script adds to an import: its flags, or a check of the flags that are given."""

from dataclasses import dataclass, field
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import Preprocessing
from clonedrive_trainer.importing.scripts.choice import Found, script_for
from clonedrive_trainer.importing.scripts.reading import read_script
from clonedrive_trainer.importing.scripts.translation import Translation, translate


@dataclass
class ScriptUse:
    preprocessing: Preprocessing
    source: str
    """Where that came from: `flags`, `script`, or `none`."""
    script: Path | None = None
    speed_mph: float | None = None
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def use_script(
    network: Network, given: Preprocessing, script: Path | None, project: Path | None
) -> ScriptUse:
    """Read a network's script.

    With any preprocessing flag the script decides nothing, and can only earn a warning.
    """
    has_flags = given != Preprocessing()
    use = ScriptUse(given, "flags" if has_flags else "none")
    try:
        found = _found(network, script, project)
    except UserError as error:
        if not has_flags:
            raise UserError(f"cannot import {network.path}: {error}") from error
        use.warnings = [f"the flags cannot be checked against its script: {error}"]
        return use
    use.warnings = [f"its script was not used: {reason}" for reason in found.passed_over]
    if (translation := found.translation) is None:
        if project and not (has_flags or found.passed_over):
            use.warnings = [
                "no script was found, so it gets the whole frame, as in Udacity's own"
            ] * network.takes_whole_frames
        return use
    use.script = translation.script.path
    use.speed_mph = translation.script.speed.mph if translation.script.speed else None
    if not has_flags:
        use.preprocessing = translation.preprocessing
        use.source = "script"
        use.understood = translation.understood
        use.warnings = [f"another script was not used: {reason}" for reason in found.passed_over]
        use.warnings += translation.warnings
    elif not _agree(translation, network, given):
        use.warnings.append(
            f"{use.script.name} disagrees with the flags, which are used. It comes to:"
            f" {translation.as_typed}"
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
            "scale": str(flags.input_formula),
            "output_scale": str(flags.output_formula),
        }

    return meaning(translation.preprocessing) == meaning(given)
