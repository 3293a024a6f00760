"""The public Keras models, and the flags that each one's script calls for."""

from pathlib import Path
from typing import Any

import clonedrive
from benchmarks import harness

FOLDER = harness.RECORDINGS.parent / "keras"
IMPORTS: dict[str, tuple[str, dict[str, Any]]] = {
    "nvidia_yuv": ("nvidia_yuv.h5", {"crop": "60:25", "blur": 3, "scale": "unit", "color": "yuv"}),
    "resizing_lambda": ("resizing_lambda.h5", {}),
    "jungle": ("jungle.h5", {}),
    "small_lake": ("small_lake/model.json", {"crop": "40:20", "resize": "area"}),
    "row_norm": ("row_norm/model.json", {}),
    "shifted_output": (
        "shifted_output.h5",
        {"crop": "69:22", "resize": "pil", "output_scale": "(y-0.5)*2.4175"},
    ),
}


def imported(name: str) -> Path:
    file, flags = IMPORTS[name]
    path = harness.RESULTS / f"{name}.onnx"
    clonedrive.import_model(FOLDER / file, path, force=True, **flags)
    return path
