"""What the imaging libraries' functions do to a frame. Each raises where it cannot be told."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from clonedrive_trainer.importing.scripts.frames import Frame, Operation
from clonedrive_trainer.importing.scripts.values import External, Line, is_number, is_sequence

PILLOW_DEFAULT = "pil-default"
"""It has changed between Pillow's releases."""
_OPENCV_METHODS = {
    **dict.fromkeys(("INTER_NEAREST", 0), "nearest"),
    **dict.fromkeys(("INTER_LINEAR", 1), "linear"),
    **dict.fromkeys(("INTER_CUBIC", 2), "cubic"),
    **dict.fromkeys(("INTER_AREA", 3), "area"),
}
_PILLOW_METHODS = {
    None: PILLOW_DEFAULT,
    **dict.fromkeys(("NEAREST", "nearest", 0), "pil-nearest"),
    **dict.fromkeys(("LANCZOS", "ANTIALIAS", "lanczos", 1), "pil-lanczos"),
    **dict.fromkeys(("BILINEAR", "bilinear", 2), "pil-linear"),
    **dict.fromkeys(("BICUBIC", "bicubic", 3), "pil"),
}
_TENSORFLOW_METHODS = {"bilinear": "linear", "area": "area"}
_UNCHANGING = ("copy", "clone", "contiguous", "cpu", "cuda", "detach", "numpy", "to", "ToPILImage")
_TO_ARRAY = ("array", "asarray", "ascontiguousarray", "constant", "convert_to_tensor")
_TO_TENSOR = ("tensor", "as_tensor", "from_numpy")
_SIGNED_NETWORKS = ("mobilenet", "mobilenet_v2", "inception_v3", "xception", "resnet_v2", "nasnet")
_CAFFE_NETWORKS = ("vgg16", "vgg19", "resnet", "resnet50")
_CAFFE_MEANS = (103.939, 116.779, 123.68)


def apply(name: str, frame: Frame, given: list[Any], named: dict[str, Any], line: Line) -> Any:
    """Call the function of that dotted name, or the frame's method if it has no dot."""
    library = name.partition(".")[0]
    last = name.rpartition(".")[2]
    if library == "cv2":
        return _OPENCV[last](frame, line, *given, **named)
    if last == name and frame.is_pil and last in _PILLOW:
        return _PILLOW[last](frame, line, *given, **named)
    if library in ("tensorflow", "keras") and last in _TENSORFLOW:
        return _TENSORFLOW[last](frame, line, *given, **named)
    if last == "preprocess_input":
        return _as_for_imagenet(frame, line, name.split(".")[-2])
    if last in _UNCHANGING:
        return replace(frame, is_pil=frame.is_pil or last == "ToPILImage")
    if last in (*_TO_ARRAY, *_TO_TENSOR, "astype", "cast"):
        kind = named.get("dtype", given[0] if given else None)
        return replace(frame, is_pil=False) if kind is None else frame.cast(word_of(kind))
    if last in ("float", "float32", "float64", "double", "uint8", "FloatTensor", "Tensor"):
        return frame.cast("float" if "Tensor" in last else last)
    return _ARRAYS[last](frame, line, *given, **named)


def word_of(value: Any) -> Any:
    """Return a library's constant by its name, and anything else as it is."""
    return value.last if isinstance(value, External) else value


def _cv_resize(
    frame: Frame,
    line: Line,
    dsize: Any = None,
    dst: Any = None,
    fx: float = 0,
    fy: float = 0,
    interpolation: Any = 1,
) -> Frame:
    """A method in the third place is taken for `dst`, and has no effect."""
    if dsize in (None, (0, 0)):
        dsize = round(fx * frame.size_of("W")), round(fy * frame.size_of("H"))
    width, height = dsize if is_sequence(dsize) else (None, None)
    if frame.channels == 1:
        frame = replace(frame, axes="HW")
    return frame.resized(height, width, _OPENCV_METHODS[word_of(interpolation)], line)


def _cv_colour(frame: Frame, line: Line, code: External) -> Frame:
    source, target = code.last.removeprefix("COLOR_").lower().split("2")
    if {source, target} == {"rgb", "bgr"}:
        return frame.then(Operation("swap", line))
    return frame.recoloured(target.replace("_", ""), line, {"rgb": False, "bgr": True}[source])


def _cv_blur(frame: Frame, line: Line, ksize: Any, sigmaX: float) -> Frame:  # noqa: N803
    if ksize[0] != ksize[1] or sigmaX != 0 or not isinstance(ksize[0], int):
        raise ValueError
    return frame.then(Operation("blur", line, ksize[0]))


def _split(frame: Frame, line: Line) -> tuple[Frame, ...]:
    return tuple(frame.indexed((..., channel), line) for channel in range(frame.channels))


def _pil_crop(frame: Frame, line: Line, box: Any) -> Frame:
    left, top, right, bottom = map(round, box)
    if min(left, top) < 0 or right > frame.size_of("W") or bottom > frame.size_of("H"):
        raise ValueError  # Pillow would pad it.
    return frame.cropped(slice(top, bottom), slice(left, right), line)


def _pil_resize(frame: Frame, line: Line, size: Any, resample: Any = None) -> Frame:
    width, height = size if is_sequence(size) else (None, None)
    return frame.resized(height, width, _PILLOW_METHODS[word_of(resample)], line)


def thumbnail(frame: Frame, line: Line, size: Any, resample: Any = "bicubic") -> Frame:
    share = min(size[0] / frame.size_of("W"), size[1] / frame.size_of("H"), 1)
    return _pil_resize(frame, line, _size_times(frame, share, round)[::-1], resample)


def _imresize(frame: Frame, line: Line, size: Any, interp: Any = "bilinear") -> Frame:
    """SciPy takes a fraction, or a percentage, in place of a size."""
    if is_number(size):
        size = _size_times(frame, size / 100 if isinstance(size, int) else size, int)
    return _pillows_resize(frame, line, size, interp)


def _size_times(frame: Frame, share: float, whole: Callable[[float], int]) -> tuple[int, int]:
    return whole(share * frame.size_of("H")), whole(share * frame.size_of("W"))


def _pil_convert(frame: Frame, line: Line, mode: str) -> Frame:
    return {"RGB": frame, "L": frame.recoloured("gray", line)}[mode]


def _tf_resize(frame: Frame, line: Line, size: Any, method: Any = "bilinear") -> Frame:
    height, width = size
    chosen = _TENSORFLOW_METHODS[word_of(method).lower()]
    return frame.cast("float").resized(height, width, chosen, line)


def _pillows_resize(frame: Frame, line: Line, size: Any, interp: Any = "bilinear") -> Frame:
    """Resize with Pillow, as SciPy and torchvision call it: the height comes first."""
    return frame.resized(size[0], size[1], _PILLOW_METHODS[word_of(interp)], line)


def _to_tensor(frame: Frame, line: Line) -> Frame:
    frame = frame.scaled(1 / 255, 0, line) if frame.is_bytes else frame
    return replace(frame, axes="CHW", is_pil=False)


def _normalise(frame: Frame, line: Line, mean: Any, std: Any) -> Frame:
    return frame.calculated("-", mean, True, line).calculated("/", std, True, line)


def _as_for_imagenet(frame: Frame, line: Line, network: str) -> Frame:
    if network in _CAFFE_NETWORKS:
        return frame.then(Operation("swap", line)).calculated("-", _CAFFE_MEANS, True, line)
    if network in _SIGNED_NETWORKS:
        return frame.scaled(1 / 127.5, -1, line)
    return {"efficientnet": frame, "mobilenet_v3": frame}[network]


def _listed(sizes: tuple[Any, ...]) -> Any:
    return sizes[0] if is_sequence(sizes[0]) else sizes


def _operator(sign: str) -> Callable[[Frame, Line, Any], Frame]:
    return lambda frame, line, number: frame.calculated(sign, number, True, line)


_Functions = dict[str, Callable[..., Any]]
_OPENCV: _Functions = {
    "resize": _cv_resize,
    "cvtColor": _cv_colour,
    "GaussianBlur": _cv_blur,
    "split": _split,
}
_PILLOW: _Functions = {
    "crop": _pil_crop,
    "resize": _pil_resize,
    "convert": _pil_convert,
    "split": _split,
}
_TENSORFLOW: _Functions = {
    "resize": _tf_resize,
    "img_to_array": lambda frame, _, dtype="float": frame.cast(word_of(dtype)),
    "rgb_to_grayscale": lambda frame, line: frame.recoloured("gray", line).with_axis(-1),
}
_ARRAYS: _Functions = {
    "expand_dims": lambda frame, _, axis: frame.with_axis(axis),
    "unsqueeze": lambda frame, _, dim: frame.with_axis(dim),
    "reshape": lambda frame, line, *sizes: frame.reshaped(_listed(sizes), line),
    "view": lambda frame, line, *sizes: frame.reshaped(_listed(sizes), line),
    "transpose": lambda frame, _, *order: frame.transposed(_listed(order)),
    "permute": lambda frame, _, *order: frame.transposed(_listed(order)),
    "fromarray": lambda frame, _: replace(frame.cast("uint8"), is_pil=True),
    "imresize": _imresize,
    "Resize": _pillows_resize,
    "ToTensor": _to_tensor,
    "to_tensor": _to_tensor,
    "Normalize": _normalise,
    "add": _operator("+"),
    "subtract": _operator("-"),
    "multiply": _operator("*"),
    "divide": _operator("/"),
    "div": _operator("/"),
}
