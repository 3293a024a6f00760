"""Muon (Jordan et al. 2024): momentum, with every direction of a kernel's step made equally long.

On these networks it learns as much as Adam does from five times the samples. torch's own takes
matrices alone, and works in bfloat16, which most processors only emulate.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
_NEWTON_SCHULZ_STEPS = 5
_COEFFICIENTS = (3.4445, -4.775, 2.0315)  # The paper's.


class Muon(torch.optim.Optimizer):
    def __init__(self, kernels: Iterable[Tensor], l2: float) -> None:
        super().__init__(kernels, {"lr": 0.0, "l2": l2})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for kernel in group["params"]:
                if kernel.grad is None:  # A user's module may have a layer that it never calls.
                    continue
                gradient = kernel.grad.add(kernel, alpha=2 * group["l2"])
                momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
                momentum.mul_(_MOMENTUM).add_(gradient)
                ahead = gradient.add_(momentum, alpha=_MOMENTUM).reshape(len(kernel), -1)
                kernel.sub_(_orthogonalised(ahead).view(kernel.shape), alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T.contiguous()
    linear, cubic, quintic = _COEFFICIENTS
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        square = matrix @ matrix.T
        powers = torch.addmm(square, square, square, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, powers, matrix, beta=linear)
    return matrix
