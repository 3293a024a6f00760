"""Gaussian noise as a layer, for the recipes that are regularised by it."""

import torch
from torch import Tensor, nn

_OFFSETS = 1 << 20
_POOL_SEED = 0  # Fixed, so that a resumed run has the pool of an unbroken one.


class GaussianNoise(nn.Module):
    """Adds or multiplies by noise while training.

    Torch draws normal values on one thread, which takes a quarter of a step of NVIDIA's network.
    So they are drawn once, and each batch reads that pool from a random offset.
    """

    def __init__(self, deviation: float, multiplies: bool) -> None:
        super().__init__()
        self._deviation = deviation
        self._multiplies = multiplies
        self._pool = torch.empty(0, device="cpu")

    def forward(self, features: Tensor) -> Tensor:
        if not self.training:
            return features
        noise = self._noise_like(features)
        if self._multiplies:
            return torch.addcmul(features, features, noise, value=self._deviation)
        return torch.add(features, noise, alpha=self._deviation)

    def _noise_like(self, features: Tensor) -> Tensor:
        count = features.numel()
        if len(self._pool) != count + _OFFSETS:
            generator = torch.Generator().manual_seed(_POOL_SEED)
            self._pool = torch.randn(count + _OFFSETS, generator=generator)
        self._pool = self._pool.to(features)
        start = int(torch.randint(_OFFSETS, ()))
        channels_last = features.movedim(1, -1).shape
        return self._pool[start : start + count].view(channels_last).movedim(-1, 1)
