"""`import`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from clonedrive import options
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.output import print_json, print_table
from clonedrive_core.plumbing.flags import plain_flag

_TRIALS_SHOWN = 10


@with_import_flags(listed=True)
def import_model(
    import_flags: ImportFlags,
    file: Annotated[Path, typer.Argument(help="A .h5, .keras, model.json or .onnx file.")],
    target: Annotated[Path, plain_flag("--out", "The ONNX file to write.")],
    recording: Annotated[
        Path | None,
        plain_flag("--recording", "Search for the crop, colour and scale on this recording."),
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    track: Annotated[
        Literal["lake", "jungle"] | None,
        plain_flag("--track", "Search on rendered frames of this track instead."),
    ] = None,
) -> None:
    """Convert a Keras model, or wrap an ONNX network, with its preprocessing inside."""
    from clonedrive.api import importing

    facts = importing.import_model(
        file, target, recording=recording, track=track, force=force, **import_flags
    )
    if as_json:
        print_json(facts)
        return
    if facts["tried"]:
        print_table(
            ("flags", "correlation with the driver", "error, where always straight is 1.00"),
            (
                (
                    trial["flags"],
                    f"{trial['correlation']:+.2f}",
                    f"{trial['error']:.2f}",
                )
                for trial in facts["tried"][:_TRIALS_SHOWN]
            ),
        )
        print(f"Wrote {target}, with the flags of the first row")
    else:
        print(f"Wrote {target}")
