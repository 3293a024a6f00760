"""Runs each .h5 file of a folder on its frames. It is for Python 3.6 and Keras 2.0.9 on."""

import sys
from pathlib import Path

import numpy as np
from keras.models import load_model

folder = Path(sys.argv[1])
frames = np.load(str(folder / "frames.npy"))
for path in folder.glob("*.h5"):
    np.save(str(path.with_suffix(".npy")), load_model(str(path)).predict(frames))
