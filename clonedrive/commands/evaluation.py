"""`evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clonedrive import options
from clonedrive.options import model_path, plain
from clonedrive.output import out, print_json, print_table, warn
from plumbing.errors import UserError
from plumbing.files import write_atomically

if TYPE_CHECKING:
    from proving_ground.evaluation import Evaluation

_DEPARTURES_LISTED = 10


def evaluate(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL... RECORDING...", help="ONNX files or `bundled`, then recordings."
        ),
    ],
    frames: Annotated[
        Path | None, plain("--frames", "Save what the model saw at each departure in this folder.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Drive models through recordings in closed loop, and count their departures."""
    import cv2

    from model_file.model import load_model
    from proving_ground import evaluation
    from recording.reader import open_recording

    cv2.setNumThreads(1)
    model_paths = [paths[0], *(p for p in paths[1:] if model_path(p).suffix.lower() == ".onnx")]
    models = {str(path): load_model(model_path(path)) for path in model_paths}
    recordings = [open_recording(path) for path in paths if path not in model_paths]
    if not recordings:
        raise UserError("name at least one recording after the model")
    warn(f"{one.name}: {warning}" for one in recordings for warning in one.warnings)

    results = [evaluation.evaluate(name, model.steer, recordings) for name, model in models.items()]
    warn(warning for result in results for warning in result.warnings)
    if frames:
        _save_departures(results, frames)
    if as_json:  # The first model's keys stand at the top, however many there are.
        print_json(results[0].as_json() | {"models": [result.as_json() for result in results]})
    else:
        _print_results(results)


def _print_results(results: list["Evaluation"]) -> None:
    print_table(
        ("model", "recording", "departures", "km", "autonomy", "offset", "jerk", "mse"),
        (
            (
                result.model,
                name,
                scores.departures,
                f"{scores.km:.2f}",
                f"{scores.autonomy:.0f} %",
                f"{scores.offset_mean_m:.2f} m",
                f"{scores.jerk_per_s:.2f}/s",
                f"{scores.mse:.4f}",
            )
            for result in results
            for name, scores in result.by_recording
        ),
    )
    for result in results:
        out.print()
        if sides := result.side_check:
            out.print(
                f"{result.model} steers back {sides.real:.3f} from the real side cameras and"
                f" {sides.warped:.3f} from warped views: {sides.disagreement:.0%} apart"
            )
        else:
            out.print(f"{result.model}: no side-camera check, for want of side images")
        for one in result.departures[:_DEPARTURES_LISTED]:
            out.print(
                f"  left {one.recording} to the {one.side} at {one.seconds:.1f} s, {one.frame}"
            )
        if (unlisted := len(result.departures) - _DEPARTURES_LISTED) > 0:
            out.print(f"  and {unlisted} more; --json lists them all")


def _save_departures(results: list["Evaluation"], folder: Path) -> None:
    from recording.frames import encode_jpeg

    for result in results:
        for one in result.departures:
            name = f"{Path(result.model).stem}-{one.recording}-row-{one.row}.jpg"
            write_atomically(folder / name, encode_jpeg(one.view, quality=90))
