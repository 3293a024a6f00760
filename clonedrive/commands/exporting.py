"""`export`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.output import print_json
from clonedrive_core.plumbing.flags import plain_flag


def export(
    model: Annotated[Path, typer.Argument(help="A trained or imported ONNX model, or `bundled`.")],
    target: Annotated[Path, plain_flag("--out", "The .h5 or .keras file to write.")],
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a model as a Keras file, which your course's drive.py loads."""
    from clonedrive.api.exporting import export_model
    from clonedrive.api.model_facts import BEGAN_AS_BUNDLED

    facts = export_model(model, target, force=force)
    if as_json:
        print_json(facts)
        return
    print(f"Wrote {target}, for Keras {facts['loads_from_keras']} on. A script must:")
    for number, step in enumerate(facts["script_must"], 1):
        print(f"  {number}. {step}")
    if facts["began_as_bundled"]:
        print(BEGAN_AS_BUNDLED)
