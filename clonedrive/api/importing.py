"""From another tool's model to ours, with its preprocessing inside."""

import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import onnx

from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import (
    SCRATCH_PREFIX,
    PathLike,
    as_path,
    check_onnx_output,
    model_path,
)
from clonedrive.api.inputs.recordings import Recording, print_warnings, read_all
from clonedrive.api.results import ImportResult
from clonedrive.api.scripts import ScriptUse, use_script
from clonedrive.output import tell, warn
from clonedrive_core.model_file.metadata import import_warnings, metadata_of, note_import_warnings
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.plumbing.shell import our_command
from clonedrive_core.proving_ground.simulation.synthetic_data import expert_recording
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_trainer.importing.flag_search import Attempt, objection_to, rivals_of, search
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
_UNSMOOTHED = "its script smooths the steering. A grade of the two does too, but this file cannot"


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
    **import_flags: Any,
) -> ImportResult:
    """Convert a Keras file, or wrap an ONNX network or a torch module.

    `import_flags` are the command's flags, such as `crop=(60, 25)`. With none, they are read from
    the `script` that drives it, which is looked for near the file and anywhere in its `project`
    folder. With `recording` or `track`, flags that are not given are searched there instead. An
    import that cannot be right is refused.
    """
    check_keywords(import_flags, import_model)
    target = as_path(out)
    check_onnx_output(target, force)
    given = Preprocessing.parse(import_flags)
    if script and no_script:
        raise UserError("give either --script or --no-script")
    network = _open(file, given, target, layout)
    is_searched = recording is not None or bool(track)
    use = ScriptUse(given, "none" if given == Preprocessing() else "flags")
    if script or not (no_script or is_searched or network.is_finished or network.is_in_memory):
        paths = (as_path(path) if path else None for path in (script, project))
        use = use_script(network, given, *paths)
    trials = []
    reference = None
    if is_searched:
        reference = _to_judge_by(recording, track)
        trials = search(network, use.preprocessing, reference)
        print_warnings([reference])
        _check_search(trials, reference.name, network.path, target)
        use = replace(use, preprocessing=trials[0].preprocessing, source="search")
    elif use.source != "script" and (hint := network.missing_flags(use.preprocessing)):
        raise MissingFlagsError(hint)

    chosen = use.preprocessing
    model = onnx.load_model_from_string(network.to_onnx(chosen, _folder_from(target, network)))
    facts = use.as_facts()
    warnings = [*use.warnings, *_warnings_about(network, chosen)]
    warnings += sanity_warnings(model.SerializeToString(), network, chosen, reference, use.source)
    if facts["script_smoothing"]:
        warnings.append(_UNSMOOTHED)
    note_import_warnings(model, warnings)
    write_atomically(target, model.SerializeToString())
    understood = use.understood + network.understood(chosen)
    warnings = import_warnings(metadata_of(model))
    tell(understood)
    warn(warnings)
    tried = [
        {"correlation": trial.correlation, "error": trial.error, "flags": trial.flags}
        | _flags(trial.preprocessing)
        for trial in trials
    ]
    flags = cast("ImportResult", _flags(network.completed(chosen)))
    told: ImportResult = {"tried": tried, "understood": understood, "warnings": warnings}
    return {"model": str(target), **flags, **facts, **told}


def _check_search(trials: list[Attempt], judge: str, source: Path, target: Path) -> None:
    if objection := objection_to(trials[0], judge):
        raise UserError(f"{objection}. The best flags were: {trials[0].flags}")
    rivals = rivals_of(trials)
    if len(rivals) > 1:
        commands = (
            our_command(
                "import",
                source,
                *rival.preprocessing.as_typed,
                "--out",
                f"{target.with_suffix('')}-{number}.onnx",
            )
            for number, rival in enumerate(rivals, 1)
        )
        refusal = UserError(
            f"the search is unsure: {len(rivals)} choices of flags fit about as well, and steer"
            " differently. Your drive.py has the answer. Or import each, the likeliest first, and"
            " `compare` them:"
        )
        for command in commands:
            refusal.add_note(command)
        raise refusal


def _warnings_about(network: Network, flags: Preprocessing) -> Iterator[str]:
    if network.is_finished and replace(flags, output_scale=None) != Preprocessing():
        yield f"{network.path.name} has its preprocessing inside already, and now has it twice"
    if dropped := network.dropped_arithmetic(flags):
        yield dropped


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


def _folder_from(target: Path, network: Network) -> str:
    """Return the way to the source's folder, unless that would spell out a path of this machine."""
    folders = network.path.resolve().parent, target.resolve().parent
    is_scratch = network.is_in_memory or folders[1].name.startswith(SCRATCH_PREFIX)
    if is_scratch or folders[0] == folders[1] or folders[0].parts[:2] != folders[1].parts[:2]:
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
