"""The words that some flags choose from. They lie here so that `--help` loads nothing heavy."""

from typing import Literal

Device = Literal["cpu", "cuda", "webgpu"]
ServingDevice = Literal["auto", Device]
TrainingDevice = Literal["auto", "cpu", "cuda", "mps"]
Track = Literal["gentle", "winding", "lake", "jungle"]
Colour = Literal[
    "rgb",
    "bgr",
    "yuv",
    "yuv-2017",
    "hsv",
    "grey",
    "saturation",
    "grey-bgr",
    "hsv-bgr",
    "ycrcb",
    "red",
    "green",
    "blue",
]
Resizing = Literal[
    "linear", "area", "nearest", "cubic", "pil", "pil-linear", "pil-nearest", "pil-lanczos", "tf1"
]
