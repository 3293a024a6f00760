"""From a model's bytes to a model that is validated, warm and timed."""

import threading
from dataclasses import dataclass, field

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.devices import Device, why_no_cuda
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.heap import return_freed_memory
from clonedrive_server.models.health import ModelHealth
from clonedrive_server.models.store import BUNDLED, Version
from clonedrive_server.models.validation import ModelValidator, time_on_roads_s

_CUDA_BATCH = 16  # On a CPU a batch costs as much as its frames do one by one.
_BATCH_SIZE_RATIO = 4  # Between the sizes. On CUDA each costs a session, and padding costs little.


@dataclass(frozen=True)
class LoadedModel:
    version: Version
    model: SteeringModel
    batch_sizes: tuple[int, ...]
    """Ascending. Each has been warmed."""
    where: str = ""
    """The device, and why it is not the GPU if it might have been."""
    frame_s: float = 0.0
    """The CPU time that it takes for one frame."""
    health: ModelHealth = field(default_factory=ModelHealth)
    by_batch_size: dict[int, SteeringModel] = field(default_factory=dict)
    """On CUDA a convolution keeps only its latest shape, so each size has its own session."""


class ModelLoader:
    def __init__(self, device: Device, max_batch: int | None) -> None:
        self._device = device
        self._max_batch = max_batch
        self._validator = ModelValidator()
        self._validating = threading.Lock()

    def load(self, version: Version, content: bytes, is_trusted: bool = False) -> LoadedModel:
        """Load a model, or raise `BadModelError`. One that has steered before `is_trusted`."""
        try:
            if not is_trusted and version != BUNDLED:
                return_freed_memory()  # Earlier models', or the server would grow with each swap.
                with self._validating:
                    self._validator.validate(content)
            return self._warmed(version, content)
        except BadModelError as error:
            raise BadModelError(f"refused {version.name}: {error}") from error

    def close(self) -> None:
        self._validator.close()

    def _warmed(self, version: Version, content: bytes) -> LoadedModel:
        model = SteeringModel(content, self._device)
        is_on_cuda = model.device == "cuda"
        sizes = _batch_sizes(self._max_batch or (_CUDA_BATCH if is_on_cuda else 1))
        by_batch_size = {size: SteeringModel(content, "cuda") for size in sizes[1:] if is_on_cuda}
        for size in sizes:
            by_batch_size.get(size, model).warm([size])
        why = f" ({why_no_cuda()})" if self._device == "auto" and not is_on_cuda else ""
        return LoadedModel(
            version,
            model,
            sizes,
            where=model.device + why,
            frame_s=time_on_roads_s(model),
            by_batch_size=by_batch_size,
        )


def _batch_sizes(largest: int) -> tuple[int, ...]:
    sizes = [1]
    while sizes[-1] < largest:
        sizes.append(min(sizes[-1] * _BATCH_SIZE_RATIO, largest))
    return tuple(sizes)
