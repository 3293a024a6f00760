"""Images of what a network looks at."""

import cv2
import numpy as np
import torch

from clonedrive_core.recording.frames import WIDTH_PX, Image
from clonedrive_trainer.networks.recipe_network import WindowNetwork, as_pixels

_NOISY_COPIES = 12  # The gradient of one image is mostly speckle.
_NOISE_LEVELS = 12.0  # Of 255.


def saliency(network: WindowNetwork, frame: Image) -> Image:
    """The frame, lit where a change would move the steering most (SmoothGrad)."""
    window = network.window
    pixels = as_pixels(torch.from_numpy(window.cut(frame)[np.newaxis]).to(network.gain.device))
    copies = pixels.repeat(_NOISY_COPIES, 1, 1, 1)
    copies = (copies + _NOISE_LEVELS * torch.randn_like(copies)).requires_grad_()
    (gradient,) = torch.autograd.grad(network(copies).sum(), copies)
    strength = gradient.mean(dim=0).abs().sum(dim=0).cpu().numpy()

    heat = np.zeros(frame.shape[:2], np.float32)
    band = cv2.resize(strength, (WIDTH_PX, window.bottom - window.top))
    heat[window.top : window.bottom] = cv2.GaussianBlur(band, (0, 0), 2)
    heat = np.clip(heat / max(float(np.percentile(heat, 99.5)), 1e-12), 0, 1) ** 2
    glow = heat[..., np.newaxis]
    return np.asarray(0.55 * frame * (1 - glow) + glow * np.array((255, 60, 200)), dtype=np.uint8)
