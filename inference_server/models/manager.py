"""Which models are loaded, and changing them while frames go on being served.

A change vets, loads and warms the candidate, saves the choice, and only then replaces one
reference. A frame reads that reference once, so it never sees a half-made change.
"""

import logging
import threading
from dataclasses import dataclass
from typing import Literal

from inference_server import metrics
from inference_server.models.store import BUNDLED, ModelStore, State, Version, check_name
from inference_server.models.validation import ModelValidator
from model_file.contract import MAX_MODEL_BYTES, BadModelError
from model_file.devices import Device, NoCudaError, why_no_cuda
from model_file.model import SteeringModel
from plumbing.errors import UserError, one_line
from plumbing.files import read_bytes

Use = Literal["activate", "shadow", "store"]

_CUDA_BATCH = 16  # On a CPU a batch costs as much as its frames do one by one.
log = logging.getLogger(__name__)


class UnknownModelError(UserError):
    pass


@dataclass(frozen=True)
class LoadedModel:
    version: Version
    model: SteeringModel
    batch_sizes: tuple[int, ...]
    """Ascending. Each has been warmed."""
    where: str = ""
    """The device, and why it is not the GPU if it might have been."""


class ModelManager:
    def __init__(self, store: ModelStore, device: Device, max_batch: int | None = None) -> None:
        self.store = store
        self._device = device
        self._max_batch = max_batch
        self.changing = threading.RLock()
        self.shadow: LoadedModel | None = None
        self._validator = ModelValidator()
        self.active = self._load_stored_choice()
        self._show_active()
        self._unloadable: State | None = None

    def offer(self, version: Version, content: bytes, use: Use = "activate") -> None:
        with self.changing:
            self._put_to_use(self._load(version, content), content, use)

    def push(self, name: str, content: bytes, use: Use, replace: bool) -> None:
        check_name(name)
        with self.changing:
            name = self.store.own_spelling(name)
            loaded = self._load(Version.of(name, content), content)
            with self.store.changing() as state:
                self.store.add_file(loaded.version, content, replace)
                state.seen[name] = loaded.version.sha256
            self._put_to_use(loaded, content, use)

    def choose(self, name: str, use: Use) -> None:
        with self.changing:
            self.offer(*self.find(name), use)

    def rollback(self) -> None:
        """Go back to the latest earlier model that still loads."""
        with self.changing:
            with self.store.changing() as state:
                if not state.history:
                    raise UserError("there is no earlier model to roll back to")
                loaded = self._pop_loadable(state.history)
                if loaded is None:
                    raise UserError("no earlier model still loads; the server's log says why")
                state.active = loaded.version
            self._switch(loaded)

    def end_shadow(self) -> None:
        with self.changing:
            with self.store.changing() as state:
                state.shadow = None
            self.shadow = None

    def follow_store(self) -> None:
        """Take up a choice saved by an earlier run, or by a replica that shares the store."""
        with self.changing:
            state = self.store.state()
            if state == self._unloadable:
                return
            self._unloadable = state
            if state.active != self.active.version:
                self._switch(self._load_kept(state.active))
            if state.shadow is None:
                self.shadow = None
            elif self.shadow is None or state.shadow != self.shadow.version:
                self.shadow = self._load_kept(state.shadow)
            self._unloadable = None

    def close(self) -> None:
        self._validator.close()

    def find(self, name: str) -> tuple[Version, bytes]:
        files = self.store.files()
        state = self.store.state()
        kept = {
            one.name: one for one in (*state.history, state.shadow, state.active, BUNDLED) if one
        }
        if name not in files and name not in kept:
            name = name.removesuffix(".onnx")
        if name in files and name != BUNDLED.name:
            content = read_bytes(files[name], MAX_MODEL_BYTES)
            return Version.of(name, content), content
        if name in kept:
            return kept[name], self.store.content(kept[name])
        known = ", ".join(sorted({*files, *kept}))
        raise UnknownModelError(f"no model named {name[:60]!r}; the store has: {known}")

    def _load(self, version: Version, content: bytes) -> LoadedModel:
        try:
            if version != BUNDLED:
                self._validator.validate(content)
            model = SteeringModel(content, self._device)
            largest = self._max_batch or (_CUDA_BATCH if model.device == "cuda" else 1)
            sizes = (*(1 << power for power in range((largest - 1).bit_length())), largest)
            model.warm(sizes)
        except BadModelError as error:
            metrics.REFUSED.inc()
            raise BadModelError(f"refused {version.name}: {error}") from error
        why = f" ({why_no_cuda()})" if (self._device, model.device) == ("auto", "cpu") else ""
        return LoadedModel(version, model, sizes, model.device + why)

    def _load_kept(self, version: Version) -> LoadedModel:
        return self._load(version, self.store.content(version))

    def _load_stored_choice(self) -> LoadedModel:
        state = self.store.state()
        return self._pop_loadable([*state.history, state.active]) or self._load_kept(BUNDLED)

    def _pop_loadable(self, versions: list[Version]) -> LoadedModel | None:
        """Take versions off the end until one loads."""
        while versions:
            version = versions.pop()
            try:
                return self._load_kept(version)
            except NoCudaError:
                raise  # The machine's fault, which no other model would mend.
            except UserError as error:
                log.warning("passing over %s: %s", version.name, one_line(error.__cause__ or error))
        return None

    def _put_to_use(self, loaded: LoadedModel, content: bytes, use: Use) -> None:
        if use == "store":
            return
        with self.store.changing() as state:
            self.store.keep_copy(loaded.version, content)
            if use == "shadow":
                state.shadow = loaded.version
            elif state.active != loaded.version:
                state.history.append(state.active)
                state.active = loaded.version
            if use == "activate" and state.shadow == loaded.version:
                state.shadow = None
                self.shadow = None
        if use == "shadow":
            self.shadow = loaded
            log.info("%s now sees live frames in the shadow", loaded.version.name)
        elif loaded.version != self.active.version:
            self._switch(loaded)

    def _switch(self, loaded: LoadedModel) -> None:
        moved = "" if loaded.where == self.active.where else f", on {loaded.where}"
        self.active = loaded
        self._show_active()
        metrics.ACTIVATED.inc()
        log.info("%s now steers%s", loaded.version.name, moved)

    def _show_active(self) -> None:
        metrics.MODEL.clear()
        metrics.MODEL.labels(self.active.version.name, self.active.model.device).set(1)
