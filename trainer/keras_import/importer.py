"""A Keras file as a network to import."""

from contextlib import suppress

from plumbing.errors import UserError
from trainer.keras_import.files import KerasLayer, read_keras
from trainer.keras_import.graph import Chain
from trainer.keras_import.lambdas.marshalled import UnreadableError
from trainer.keras_import.lambdas.reader import read_lambda
from trainer.keras_import.layers import add_layer, is_flattening
from trainer.keras_import.network import Network
from trainer.keras_import.preprocessing import SCALE_CHOICES, Preprocessing
from trainer.keras_import.steps import Affine, Crop, Resize, Step

_Plan = dict[int, tuple[Step, ...]]


class KerasModel(Network):
    def _read(self) -> None:
        layers = self._layers = read_keras(self.path)
        shape = layers[0].config.get("batch_shape") or layers[0].config.get("batch_input_shape")
        if not shape or len(shape) != 4:
            raise UserError("its input is not one image" if shape else "it has no input shape")
        _, self.height, self.width, self.channels = shape
        if self.height in (1, 3) and self.channels not in (1, 3):
            raise UserError("it is channels-first, which is unsupported")

        self._read_lambdas: _Plan = {}
        self._unread_lambdas: dict[int, str] = {}
        for at, layer in enumerate(layers):
            try:
                self._read_lambdas |= {at: read_lambda(layer.config)} if _is_lambda(layer) else {}
            except UnreadableError as error:
                self._unread_lambdas[at] = str(error)
        self._flat_from = next(
            (n for n, one in enumerate(layers) if is_flattening(one)), len(layers)
        )
        kinds = {layer.kind for layer in layers}
        steps = [step for some in self._read_lambdas.values() for step in some]
        self.crops_itself = "Cropping2D" in kinds or any(isinstance(one, Crop) for one in steps)
        self.scales_itself = self._scaling_lambda() is not None
        self.is_keras_1 = "Convolution2D" in kinds

    def understood(self, given: Preprocessing) -> list[str]:
        lines = []
        with suppress(UserError):  # `to_onnx` will say it.
            for at, steps in sorted(self._plan(given)[0].items()):
                how = "read" if steps == self._read_lambdas.get(at) else "replaced by flags"
                done = ", then ".join(map(str, steps)) or "nothing"
                lines.append(f"its {self._layers[at]} is {how}: {done}")
        return lines + super().understood(given)

    def _add_to(self, chain: Chain, given: Preprocessing) -> None:
        plan, is_scale_inside = self._plan(given)
        given.add_to(chain, *self._input_size(given), scales=not is_scale_inside)
        for at, layer in enumerate(self._layers):
            for step in plan.get(at, ()):
                step.add_to(chain)
            if at not in plan:
                add_layer(chain, layer)

    def _plan(self, given: Preprocessing) -> tuple[_Plan, bool]:
        """Each Lambda's steps, and whether --scale stands in one of them."""
        plan, formula = dict(self._read_lambdas), given.input_formula
        for count, (at, reason) in enumerate(self._unread_lambdas.items()):
            trouble = f"its {self._layers[at]} {reason}, and its code is never run"
            if count or at > self._flat_from:
                raise UserError(f"{trouble}; flags replace only one Lambda, on the image")
            if given.scale is None and given.size is None:
                raise UserError(
                    f"{trouble}. If it resizes, give --size HEIGHTxWIDTH. If it scales, give"
                    f" --scale {SCALE_CHOICES}"
                )
            resized = [Resize(given.size[0], given.size[1], given.resize)] if given.size else []
            plan[at] = (*resized, *[formula] * (given.scale is not None))
        if self._unread_lambdas:
            return plan, True
        if given.scale is None or (scaling := self._scaling_lambda()) is None:
            return plan, False
        kept = (step for step in plan[scaling] if not isinstance(step, Affine))
        return plan | {scaling: (*kept, formula)}, True

    def _scaling_lambda(self) -> int | None:
        for at, steps in self._read_lambdas.items():
            if at < self._flat_from and any(isinstance(step, Affine) for step in steps):
                return at
        return None


def _is_lambda(layer: KerasLayer) -> bool:
    return layer.kind == "Lambda"
