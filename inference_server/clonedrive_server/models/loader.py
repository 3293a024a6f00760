"""From a model's bytes to a model that is validated, warm, timed and on the right device."""

import logging
import queue
import threading
import weakref
from contextlib import closing

from clonedrive_core.model_file.devices import DeviceError, installed_gpus
from clonedrive_core.plumbing.heap import return_freed_memory
from clonedrive_core.plumbing.sandbox import CrashedError, Sandbox
from clonedrive_server import metrics
from clonedrive_server.models.gpu import Choice, GpuModel, batch_sizes, measure
from clonedrive_server.models.loaded_model import LoadedModel
from clonedrive_server.models.validation import ModelValidator, time_on_roads_s
from clonedrive_server.settings import ServerOptions

_LONGEST_MEASURING_S = 300.0  # A driver compiles its kernels on first use.
_NO_GPU = "no GPU back end is installed; see docs/install.md"

log = logging.getLogger(__name__)


class ModelLoader:
    def __init__(self, settings: ServerOptions) -> None:
        self._settings = settings
        self._validator = ModelValidator()
        self._validating = threading.Lock()
        self._loaded = weakref.WeakSet[LoadedModel]()
        self._unmeasured = queue.SimpleQueue[tuple[weakref.ref[LoadedModel], bytes]]()
        self._why_no_gpu = "" if installed_gpus() else _NO_GPU
        self._sandbox: Sandbox[tuple[bytes, list[int]], Choice] | None = None
        self.gpu_fault = ""
        """Why the GPU was given up. It stays so until the server starts again."""
        if settings.device == "auto" and not self._why_no_gpu:
            threading.Thread(target=self._measure_all, name="measuring", daemon=True).start()

    def validate(self, content: bytes) -> None:
        """Raise `BadModelError` unless an unknown file is safe to load."""
        return_freed_memory()  # Earlier models', or the server would grow with each swap.
        with self._validating:
            self._validator.validate(content)

    def load(self, content: bytes) -> LoadedModel:
        """Raises `BadModelError`, or `DeviceError` if a device that was named cannot run it."""
        device = self._settings.device
        model = LoadedModel(content, self._settings.max_batch, self._give_up_gpu)
        self._loaded.add(model)
        if device == "auto":
            model.device_note = self._why_no_gpu or "the GPU is being measured"
            if not self._why_no_gpu:
                self._unmeasured.put((weakref.ref(model), content))
        elif device != "cpu":
            try:
                gpu = GpuModel(content, device, batch_sizes(model.max_batch))
                gpu.check_against(model.cpu)
            except DeviceError as error:
                raise DeviceError(f"--device {device} cannot be used: {error}") from error
            model.gpu = gpu
            model.frame_s = time_on_roads_s(model.predict)
        return model

    def close(self) -> None:
        self._validator.close()
        if self._sandbox:
            self._sandbox.close()

    def _measure_all(self) -> None:
        """Models steer on the CPU meanwhile, so no frame waits for this."""
        while True:
            self._place(*self._unmeasured.get())

    def _place(self, reference: "weakref.ref[LoadedModel]", content: bytes) -> None:
        model = reference()
        if model is None:
            return
        if self._why_no_gpu:
            model.device_note = self._why_no_gpu
            return
        try:
            # A process for each, so that none holds the GPU's memory afterwards.
            with closing(Sandbox(measure)) as self._sandbox:
                job = content, batch_sizes(model.max_batch)
                choice = self._sandbox.run(job, _LONGEST_MEASURING_S)
            if choice.sizes:
                model.gpu = GpuModel(content, choice.device, choice.sizes)
            model.device_note = choice.note
            if not choice.has_a_gpu:
                self._why_no_gpu = choice.note
        except (DeviceError, CrashedError) as error:
            model.device_note = f"the GPU is not used: {error}"
        log.info("a model runs on %s: %s", model.device, model.device_note)

    def _give_up_gpu(self, error: DeviceError) -> None:
        """A frame has failed on the GPU, and not on the CPU. CUDA seldom recovers from that."""
        if not self.gpu_fault:
            log.error("the GPU has failed, and the CPU takes over: %s", error)
        self.gpu_fault = str(error)
        self._why_no_gpu = f"the GPU failed while in use: {error}"
        metrics.GPU_FAILED.set(1)
        for model in list(self._loaded):
            model.gpu = None
            model.device_note = self._why_no_gpu
