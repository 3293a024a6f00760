"""From another tool's model to ours, with its preprocessing inside."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path, check_onnx_output, model_path
from clonedrive.api.inputs.recordings import Recording, print_warnings, read_all
from clonedrive.api.results import ImportResult
from clonedrive.api.scripts import ScriptUse, use_script
from clonedrive.output import tell, warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.proving_ground.simulation.synthetic_data import expert_recording
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_trainer.importing.flag_search import objection_to, search, tie_warning
from clonedrive_trainer.importing.formats import open_network
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import (
    MissingFlagsError,
    Preprocessing,
)
from clonedrive_trainer.importing.sanity_checks import sanity_warnings

if TYPE_CHECKING:
    from torch import nn

    from clonedrive_trainer.networks.module_import import Layout

_SEARCH_FRAMES = 240  # As many as the search takes from a recording.


def import_model(
    file: "PathLike | nn.Module",
    out: PathLike,
    *,
    recording: PathLike | Recording | None = None,
    track: Kind | None = None,
    script: PathLike | None = None,
    no_script: bool = False,
    project: PathLike | None = None,
    layout: "Layout | None" = None,
    force: bool = False,
    strict: bool = False,
    **import_flags: Any,
) -> ImportResult:
    """Convert a Keras file, or wrap an ONNX network or a torch module.

    `import_flags` are the command's flags, such as `crop=(60, 25)`. With none, they are read from
    the `script` that drives it, which is looked for near the file and anywhere in its `project`
    folder. With `recording` or `track`, flags that are not given are searched there instead. With
    `strict`, a network that plainly lacks flags is refused.
    """
    check_keywords(import_flags, import_model)
    target = as_path(out)
    check_onnx_output(target, force)
    chosen = Preprocessing.parse(import_flags)
    if script and no_script:
        raise UserError("give either --script or --no-script")
    network = _open(file, chosen, target, layout)
    is_searched = recording is not None or bool(track)
    use = ScriptUse(chosen, "none" if chosen == Preprocessing() else "flags")
    if script or not (no_script or is_searched or network.is_finished or network.is_in_memory):
        paths = (as_path(given) if given else None for given in (script, project))
        use = use_script(network, chosen, *paths)
        chosen = use.preprocessing
    trials = []
    reference = None
    warnings: list[str | None] = []
    if is_searched:
        reference = _to_judge_by(recording, track)
        trials = search(network, chosen, reference)
        print_warnings([reference])
        chosen = trials[0].preprocessing
        warnings = [objection_to(trials[0], reference.name), tie_warning(trials)]
    elif use.source != "script" and (hint := network.missing_flags(chosen)):
        if strict:
            raise MissingFlagsError("; ".join([*use.warnings, hint]))
        warnings = [hint]

    if network.is_finished and replace(chosen, output_scale=None) != Preprocessing():
        warnings.append(
            f"{network.path} has its preprocessing inside already, and now has it twice"
        )
    warnings.append(network.dropped_arithmetic(chosen))
    is_kept_file = not (strict or network.is_in_memory)
    content = network.to_onnx(chosen, _folder_from(target, network.path) if is_kept_file else "")
    sanity = sanity_warnings(content, network, chosen, reference, use.source == "script")
    all_warnings = [*use.warnings, *filter(None, warnings), *sanity]
    write_atomically(target, content)
    tell(understood := use.understood + network.understood(chosen))
    warn(all_warnings)
    tried = [
        {"correlation": trial.correlation, "error": trial.error, "flags": trial.flags}
        | _flags(trial.preprocessing)
        for trial in trials
    ]
    facts = {"model": str(target), **_flags(network.completed(chosen)), "tried": tried}
    facts |= {
        "preprocessing_from": "search" if is_searched else use.source,
        "script": use.script and str(use.script),
        "script_speed_mph": use.speed_mph,
        "is_a_guess": bool(use.warnings) and use.source != "flags",
    }
    return cast("ImportResult", facts | {"understood": understood, "warnings": all_warnings})


def _open(
    file: "PathLike | nn.Module", flags: Preprocessing, target: Path, layout: "Layout | None"
) -> Network:
    if not isinstance(file, str | os.PathLike):
        from clonedrive_trainer.networks.module_import import open_module

        return open_module(file, flags, layout)
    if layout:
        raise UserError("a file says its own layout; only a torch module takes layout=")
    source = model_path(file)
    if target.exists() and source.exists() and target.samefile(source):
        raise UserError(f"{target} is the file to import; choose another name for the result")
    return open_network(source)


def _folder_from(target: Path, source: Path) -> str:
    """Return the way to the source's folder, unless that would spell out a path of this machine."""
    folders = source.resolve().parent, target.resolve().parent
    if folders[0] == folders[1] or folders[0].parts[:2] != folders[1].parts[:2]:
        return ""
    return Path(os.path.relpath(*folders)).as_posix()


def _to_judge_by(recording: PathLike | Recording | None, track: Kind | None) -> Recording:
    if recording is not None and not track:
        return read_all(recording, "judge by")[0]
    if recording is not None or track not in COURSES:
        raise UserError("search either on a recording, or on the track `lake` or `jungle`")
    return expert_recording(track, _SEARCH_FRAMES)


def _flags(preprocessing: Preprocessing) -> dict[str, Any]:
    return asdict(preprocessing) | {"crop": preprocessing.crop or (0, 0)}
