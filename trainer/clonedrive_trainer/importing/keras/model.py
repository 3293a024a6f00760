"""A Keras file as a network to import."""

from contextlib import suppress

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.importing.advice import BY_ONNX
from clonedrive_trainer.importing.keras.files import read_keras
from clonedrive_trainer.importing.keras.lambdas.marshalled import UnreadableError
from clonedrive_trainer.importing.keras.lambdas.reader import read_lambda
from clonedrive_trainer.importing.keras.layers import Value, add_layer, arithmetic_of, is_flattening
from clonedrive_trainer.importing.keras.topology import KerasLayer
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import SCALE_CHOICES, Preprocessing
from clonedrive_trainer.importing.steps import Affine, Crop, Resize, Traced, Transform

_Plan = dict[int, tuple[Transform, ...]]


class KerasModel(Network):
    def _read(self) -> None:
        wiring = read_keras(self.path)
        layers = wiring.layers
        self._layers = layers
        self._outputs = wiring.outputs
        self.output_names = [layer.name for layer in wiring.outputs]
        self._shapes = {
            layer: layer.config.get("batch_shape") or layer.config.get("batch_input_shape") or ()
            for layer in layers
            if not layer.operands
        }
        if not any(self._shapes.values()):
            raise UserError("it has no input shape")
        shape = self._one_image_among(list(self._shapes.values()))
        _, self.height, self.width, self.channels = shape
        if self.height in (1, 3) and self.channels not in (1, 3):
            raise UserError("it is channels-first, which is unsupported")

        self._read_lambdas: _Plan = {}
        self._unread_lambdas: dict[int, str] = {}
        for at, layer in enumerate(layers):
            try:
                if _is_lambda(layer):
                    self._read_lambdas[at] = read_lambda(layer.config)
                elif arithmetic := arithmetic_of(layer):
                    self._read_lambdas[at] = arithmetic
            except UnreadableError as error:
                self._unread_lambdas[at] = str(error)
        self._flat_from = next(
            (n for n, layer in enumerate(layers) if is_flattening(layer)), len(layers)
        )
        kinds = {layer.kind for layer in layers}
        steps = [step for some in self._read_lambdas.values() for step in some]
        self.crops_itself = "Cropping2D" in kinds or any(isinstance(step, Crop) for step in steps)
        self.scales_itself = self._scaling_lambda() is not None
        self.has_own_scaling = self.scales_itself or bool(self._unread_lambdas)
        self.is_keras_1 = bool(kinds & {"Convolution2D", "SeparableConvolution2D"})
        self.keras_version = wiring.keras_version

    def understood(self, given: Preprocessing) -> list[str]:
        lines = []
        with suppress(UserError):  # `to_onnx` will say it.
            for at, steps in sorted(self._plan(given)[0].items()):
                how = "read" if steps == self._read_lambdas.get(at) else "replaced by flags"
                done = ", then ".join(map(str, steps)) or "nothing"
                lines.append(f"its {self._layers[at]} is {how}: {done}")
        return lines + super().understood(given)

    def is_scale_inside(self, given: Preprocessing) -> bool:
        return self._plan(given)[1]

    def dropped_arithmetic(self, given: Preprocessing) -> str | None:
        plan, _ = self._plan(given)
        replaced = [at for at, steps in self._read_lambdas.items() if plan[at] != steps]
        own = Traced()
        for step in (step for at in replaced for step in self._read_lambdas[at]):
            if isinstance(step, Affine):
                own = own.then(step)
        if not own.steps or str(own.steps[0]) == str(given.input_formula):
            return None
        return (
            f"--scale {given.scale} takes the place of its {self._layers[replaced[0]]}, which does"
            f" {own.steps[0]}. If the script scaled and the model then did that too, add"
            " --keep-lambda"
        )

    def _add_to(self, chain: Chain, given: Preprocessing) -> list[str]:
        plan, is_scale_inside = self._plan(given)
        if not self._unread_lambdas:  # Or --size is what that Lambda resizes to.
            self._check_size(given)
        given.add_to(chain, *self._input_size(given), scales=not is_scale_inside)
        image = Value(chain.tip, is_flat=False)
        ends: dict[KerasLayer, Value] = {}
        for at, layer in enumerate(self._layers):
            fed = [ends[operand] for operand in layer.operands if isinstance(operand, KerasLayer)]
            if not fed and len(self._shapes[layer]) != 4:
                fed = [Value(self._speed(chain, given, len(self._shapes[layer])), is_flat=True)]
            (chain.tip, chain.is_flat), *others = fed or [image]
            for step in plan.get(at, ()):
                step.add_to(chain)
            try:
                if at not in plan:
                    add_layer(chain, layer, *others)
            except UserError as error:
                raise UserError(f"{error}; {BY_ONNX}") from error
            ends[layer] = Value(chain.tip, chain.is_flat)
        return [ends[layer].name for layer in self._outputs]

    def _plan(self, given: Preprocessing) -> tuple[_Plan, bool]:
        """Return each Lambda's steps, and whether --scale stands in one of them."""
        plan = dict(self._read_lambdas)
        formula = given.input_formula
        for count, (at, reason) in enumerate(self._unread_lambdas.items()):
            trouble = f"its {self._layers[at]} {reason}, and its code is never run"
            if count or at > self._flat_from:
                raise UserError(f"{trouble}; flags replace only one Lambda, on the image")
            if given.scale is None and given.size is None:
                raise UserError(
                    f"{trouble}. If it resizes, give --size HEIGHTxWIDTH. If it scales, give"
                    f" --scale {SCALE_CHOICES}"
                )
            if given.keep_lambda:
                raise UserError(f"{trouble}, so --keep-lambda cannot keep it")
            steps: list[Transform] = []
            if given.size and not given.crop_after_resize:
                steps.append(Resize(given.size[0], given.size[1], given.resize))
            if given.scale is not None:
                steps.append(formula)
            plan[at] = tuple(steps)
        if self._unread_lambdas:
            return plan, True
        scaling = self._scaling_lambda()
        if given.scale is None or given.keep_lambda or scaling is None:
            return plan, False
        kept = (step for step in plan[scaling] if not isinstance(step, Affine))
        # `x / 127.5 - 1` with no Lambda is two layers, and the flag stands for both.
        if arithmetic_of(self._layers[scaling + 1]):
            plan[scaling + 1] = ()
        return plan | {scaling: (*kept, formula)}, True

    def _scaling_lambda(self) -> int | None:
        for at, steps in self._read_lambdas.items():
            if at < self._flat_from and any(isinstance(step, Affine) for step in steps):
                return at
        return None


def _is_lambda(layer: KerasLayer) -> bool:
    return layer.kind == "Lambda"
