"""A user's own torch module, trained in place."""

import hashlib
import weakref

import onnx
import torch
from torch import Tensor, nn

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_trainer.networks.module_export import device_of, module_as_onnx
from clonedrive_trainer.networks.recipe_network import WindowNetwork
from clonedrive_trainer.recipe import Input

_SHOWN: "weakref.WeakKeyDictionary[nn.Module, Input]" = weakref.WeakKeyDictionary()


class ModuleNetwork(WindowNetwork):
    def __init__(self, module: nn.Module, shown: Input) -> None:
        super().__init__(shown)
        self.layers = module
        shape = (3, self.window.height, self.window.width)
        advice = (
            f"It is shown {shown}. Say what it takes in the recipe, as in"
            """ recipe={"input": {"crop_top": 60, "crop_bottom": 25, "height": 66, "width": 200}}"""
        )
        if answer_to_two_frames(module, shape, advice).numel() != 2:
            raise UserError("the network must give one number for each frame: its steering")
        written = module_as_onnx(module, shape)  # So a refusal comes before any training.
        self.identity = _identity(module, written)
        """What it computes and which weights are frozen, for a checkpoint to be matched by."""
        _SHOWN[module] = shown

    def forward(self, pixels: Tensor) -> Tensor:
        # In the usual layout, or a `view` in the user's code would fail.
        steering: Tensor = self.layers(self.prepared(pixels).contiguous())
        return steering.reshape(-1, 1)


def shown_in_training(module: nn.Module) -> Input | None:
    """Return the input that a module was trained on in this process, so that a lap can match it."""
    return _SHOWN.get(module)


def _identity(module: nn.Module, written: onnx.ModelProto) -> str:
    """Hash a module. `repr` shows the layers, and not what `forward` does between them."""
    digest = hashlib.sha256(repr(module).encode())
    for node in written.graph.node:
        if node.op_type != "Identity":  # The exporter adds these where two weights are equal.
            digest.update(node.op_type.encode())
            digest.update(b"".join(attribute.SerializeToString() for attribute in node.attribute))
    for name, weight in module.named_parameters():
        if not weight.requires_grad:
            digest.update(name.encode() + weight.cpu().float().numpy().tobytes())
    return digest.hexdigest()


def answer_to_two_frames(module: nn.Module, shape: tuple[int, ...], advice: str) -> Tensor:
    """Run a module on two blank images. This also gives a lazy layer its size."""
    if not isinstance(module, nn.Module):
        raise UserError(f"the network must be a torch.nn.Module, and not {type(module).__name__}")
    was_training = module.training
    try:
        with torch.no_grad():
            answer = module.eval()(torch.zeros(2, *shape, device=device_of(module)))
    except (RuntimeError, ValueError, AssertionError, IndexError) as error:
        size = "x".join(map(str, shape))
        raise UserError(
            f"the network fails on images of {size}: {one_line(error, 160)}. {advice}"
        ) from error
    finally:
        module.train(was_training)
    if not isinstance(answer, Tensor):
        raise UserError(f"the network must return one tensor, and not a {type(answer).__name__}")
    return answer
