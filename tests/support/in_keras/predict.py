"""For each NAME.h5 or NAME.keras in a folder: a plain `load_model`, and its answers to NAME.npy."""

import sys
from pathlib import Path

import keras
import numpy as np
import tf_keras

for file in sorted(Path(sys.argv[1]).iterdir()):
    for generation, library in {".h5": {2: tf_keras, 3: keras}, ".keras": {3: keras}}.get(
        file.suffix, {}
    ).items():
        print(file, generation, file=sys.stderr)
        model = library.models.load_model(file)
        assert not any(type(layer).__name__ == "Lambda" for layer in model.layers)
        np.save(
            f"{file}.{generation}.npy", model(np.load(file.with_suffix(".npy")), training=False)
        )
