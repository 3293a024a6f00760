"""OpenCV's 8-bit colour conversions, from RGB, inside a graph."""

import numpy as np

from clonedrive_core.plumbing import choices
from clonedrive_trainer.data.scaling import LUMA, RGB_TO_YUV, YUV_OFFSET
from clonedrive_trainer.graphs.builder import Chain, floats, integers

Colour = choices.Colour
ONE_CHANNEL: tuple[Colour, ...] = ("grey", "saturation", "grey-bgr", "red", "green", "blue")
AFTER_RESIZING: tuple[Colour, ...] = ("hsv", "hsv-bgr", "saturation")

_RGB_TO_YCRCB = np.vstack(
    [LUMA, 0.713 * ([1, 0, 0] - np.ravel(LUMA)), 0.564 * ([0, 0, 1] - np.ravel(LUMA))]
)
_MIXES = {
    "bgr": (np.eye(3)[::-1], (0, 0, 0)),
    "yuv": (RGB_TO_YUV, YUV_OFFSET),
    "yuv-2017": (RGB_TO_YUV[:, ::-1], YUV_OFFSET),  # Red and blue swapped first.
    "grey": (LUMA, (0,)),
    "grey-bgr": (np.ravel(LUMA)[::-1], (0,)),
    "red": ((1, 0, 0), (0,)),
    "green": ((0, 1, 0), (0,)),
    "blue": ((0, 0, 1), (0,)),
    "ycrcb": (_RGB_TO_YCRCB, (0, 128, 128)),
}
_HUES = 180  # OpenCV's, for images of bytes.


def add_colour(chain: Chain, colour: Colour, is_bytes: bool = True, rounds: bool = False) -> None:
    """With `rounds`, the result is in whole numbers."""
    if colour == "hsv-bgr":
        add_colour(chain, "bgr")
    if colour in AFTER_RESIZING:
        _add_hsv(chain, only_saturation=colour == "saturation")
        if rounds:
            chain.round()
    elif colour in _MIXES:
        matrix, offset = _MIXES[colour]
        mix = np.array(matrix).reshape(-1, 3)
        is_rounded = rounds and not np.isin(mix, (0, 1)).all()
        if is_rounded and len(mix) == 3:  # OpenCV takes the other two from the rounded luma.
            luma_red_blue = np.vstack([mix[0], (1, 0, 0), (0, 0, 1)])
            _add_mix(chain, luma_red_blue, (0, 0, 0))
            chain.round()
            mix = mix @ np.linalg.inv(luma_red_blue)
        _add_mix(chain, mix, offset)
        if is_rounded:
            chain.round()
        if is_bytes:
            chain.add("Clip", floats(0), floats(255))


def _add_mix(chain: Chain, mix: np.ndarray, offset: object) -> None:
    chain.add("Conv", floats(mix).reshape(-1, 3, 1, 1), floats(offset))


def _add_hsv(chain: Chain, only_saturation: bool) -> None:
    def of(operator: str, first: str, *others: np.ndarray | str) -> str:
        return chain.aside(operator, *others, start=first)

    chain.add("Round")  # The hue of a near grey hangs on single levels.
    red, green, blue = (chain.aside("Gather", integers(channel), axis=1) for channel in range(3))
    value = of("Max", red, green, blue)
    spread = of("Sub", value, of("Min", red, green, blue))
    saturation = of("Mul", of("Div", spread, of("Max", value, floats(1))), floats(255))
    if only_saturation:
        chain.tip = saturation
        return

    def hue_around(middle: int, rising: str, falling: str) -> str:
        share = of("Div", of("Sub", rising, falling), of("Max", spread, floats(1)))
        return of("Add", of("Mul", share, floats(_HUES / 6)), floats(middle + 0.5))

    hue = hue_around(120, red, green)
    hue = of("Where", of("Equal", value, green), hue_around(60, blue, red), hue)
    hue = of("Floor", of("Where", of("Equal", value, red), hue_around(0, green, blue), hue))
    hue = of("Where", of("Less", hue, floats(0)), of("Add", hue, floats(_HUES)), hue)
    chain.add("Concat", saturation, value, start=hue, axis=1)
