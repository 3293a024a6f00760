"""A model, loaded into this process."""

from clonedrive.api.frames import Frame, pixels_of
from clonedrive.api.paths import PathLike, model_path
from model_file import model as runtime
from recording.vehicle import within_full_scale


class Model:
    def __init__(self, path: PathLike) -> None:
        self.name, self.path = str(path), model_path(path)
        self._loaded = runtime.load_model(self.path)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    def __fspath__(self) -> str:
        """So that it can be given wherever a model's file can."""
        return str(self.path)

    def steer(self, frame: Frame) -> float:
        """From -1 to 1, where 1 is 25 degrees right. `frame` is RGB pixels, a JPEG, or its path."""
        return within_full_scale(self._loaded.steer(pixels_of(frame)))


def load_model(path: PathLike) -> Model:
    """An ONNX file that `train` or `import_model` wrote, or the word `bundled`."""
    return path if isinstance(path, Model) else Model(path)
