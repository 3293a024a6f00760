"""The named ways to scale pixels, as a gain and an offset for all channels or for each."""

_IMAGENET_MEAN, _IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)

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
