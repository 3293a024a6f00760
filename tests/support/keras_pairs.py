"""A small Keras model as old scripts saved one: its layers as JSON, and its weights beside."""

import json
from pathlib import Path

import h5py
import numpy as np


def write_dense_pair(stem, weights, units=1, shape=(16, 32, 3)):
    layers = [
        {"class_name": "Flatten", "config": {"batch_input_shape": [None, *shape]}},
        {"class_name": "Dense", "config": {"name": "out", "units": units}},
    ]
    Path(f"{stem}.json").write_text(json.dumps({"class_name": "Sequential", "config": layers}))
    with h5py.File(f"{stem}.h5", "w") as file:
        file.attrs["layer_names"], file["out/kernel"] = ["out"], np.float32(weights).reshape(-1, 1)
        file["out"].attrs["weight_names"] = ["kernel"]
    return Path(f"{stem}.json")
