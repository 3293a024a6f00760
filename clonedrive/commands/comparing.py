"""`compare`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from clonedrive import options
from clonedrive.api.inputs.paths import is_model_file
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.output import print_json, print_table
from clonedrive_core.plumbing.files import safe_output_path
from clonedrive_core.plumbing.flags import plain_flag


@with_import_flags()
def compare(
    import_flags: ImportFlags,
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL... [RECORDING]...",
            help="ONNX or Keras files, or `bundled`. Recordings after them are replayed too.",
        ),
    ],
    recordings: Annotated[
        list[Path] | None, plain_flag("--recording", "A recording to replay. Repeatable.")
    ] = None,
    track: Annotated[
        Literal["lake", "jungle"] | None,
        plain_flag("--track", "Track to drive (default: those they were trained for, or both)."),
    ] = None,
    speed_mph: Annotated[
        float, plain_flag("--speed", "Target speed in mph.", min=3, max=30)
    ] = 20.0,
    report: Annotated[
        Path | None,
        plain_flag("--report", "HTML report to write (default: comparison.report.html)."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Put models side by side, and say which differences are within noise."""
    import cv2

    from clonedrive.api.comparing import comparison
    from clonedrive.api.comparing.presentation import differences_table, results_table
    from clonedrive_core.proving_ground.report.page import is_our_report

    cv2.setNumThreads(1)
    result = comparison.compare(
        [path for path in paths if is_model_file(path)],
        [path for path in paths if not is_model_file(path)] + (recordings or []),
        track=track,
        speed_mph=speed_mph,
        report=report or safe_output_path(Path("comparison.report.html"), is_our_report),
        force=force or not report,
        **import_flags,
    )
    if as_json:
        print_json(result)
        return
    print(f"{result['verdict']}\n\nEach drove {result['driven']}.\n")
    for table in (results_table(result), differences_table(result)):
        if table.rows:
            print_table(table.headings, table.rows)
            print()
    print(f"Wrote {result['report']}")
