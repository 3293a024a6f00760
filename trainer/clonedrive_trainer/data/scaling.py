"""What a network is shown of an image: its colours, and the named ways to scale them."""

import numpy as np

_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_DEVIATION = (0.229, 0.224, 0.225)

SCALINGS: dict[str, tuple[list[float], list[float]]] = {
    "none": ([1.0], [0.0]),
    "unit": ([1 / 255], [0.0]),
    "signed": ([1 / 127.5], [-1.0]),
    "centered": ([1 / 255], [-0.5]),
    "imagenet": (
        [1 / (255 * deviation) for deviation in _IMAGENET_DEVIATION],
        [-mean / spread for mean, spread in zip(_IMAGENET_MEAN, _IMAGENET_DEVIATION, strict=True)],
    ),
}
"""A gain and an offset, for all channels or for each."""

LEAST_CONTRAST = 0.02  # So that standardising does not blow up the noise of a blank frame.

# As OpenCV's COLOR_RGB2YUV, which then clips to a byte.
LUMA = np.array([0.299, 0.587, 0.114])
RGB_TO_YUV = np.array([LUMA, 0.492 * ((0, 0, 1) - LUMA), 0.877 * ((1, 0, 0) - LUMA)])
YUV_OFFSET = (0, 128, 128)


def prepared(picture: np.ndarray, scale: str, colour: str | None, standardises: bool) -> np.ndarray:
    """Prepare one image [H,W,3] as `WindowNetwork.prepared` does, without torch."""
    values = picture.astype(np.float32)
    if colour == "yuv":
        values = (values @ RGB_TO_YUV.T + YUV_OFFSET).clip(0, 255)
    gain, offset = SCALINGS[scale]
    values = values * np.array(gain, np.float32) + np.array(offset, np.float32)
    if standardises:
        values -= values.mean((0, 1))
        values /= abs(values).mean() + LEAST_CONTRAST
    return np.asarray(values, np.float32)
