"""Random changes to a batch: of the camera's pose, with the steering to match, and of the light."""

import cv2
import numpy as np

from clonedrive_core.recording.camera import Warp, Window
from clonedrive_core.recording.frames import Floats, Image
from clonedrive_trainer.data.scaling import LUMA
from clonedrive_trainer.recipe import Augment

_DECOY_SHIFT_M = 1.0  # As wide as a real shift, so that their smears look alike.


class Augmenter:
    def __init__(self, settings: Augment, window: Window) -> None:
        self._settings = settings
        self._warp = Warp(window)
        self._rows_per_px = window.height / (window.bottom - window.top)

    def __call__(
        self,
        images: Image,
        steering: Floats,
        random: np.random.Generator,
        warps: np.ndarray | bool = True,
    ) -> Floats:
        """Change `images` in place, and return their new labels. `warps` says which may move."""
        settings = self._settings
        if settings.shift_m or settings.turn_rad:
            steering = steering + self._move_camera(images, warps, random)
        if settings.pitch_px:
            self._pitch(images, random)
        _cast_shadows(images, _chosen(images, settings.shadow_share, random), random)
        _refocus(images, _chosen(images, settings.blur_share, random), random)
        if settings.brightness or settings.colour:
            self._relight(images, random)
        return np.clip(steering, -1, 1)

    def _move_camera(
        self, images: Image, warps: np.ndarray | bool, random: np.random.Generator
    ) -> Floats:
        settings = self._settings
        right_m = random.normal(0, settings.shift_m, len(images)) * warps
        turn_rad = random.normal(0, settings.turn_rad, len(images)) * warps
        # A warp smears the edge it uncovers, which gives the label away. A detour through
        # another pose leaves smears that say nothing.
        detour_m = np.zeros(len(images))
        decoys = _chosen(images, settings.decoy_share, random)
        detour_m[decoys] = random.normal(0, _DECOY_SHIFT_M, len(decoys))
        poses = zip(right_m.tolist(), turn_rad.tolist(), detour_m.tolist(), strict=True)
        for index, (right, turn, detour) in enumerate(poses):
            if right or turn:
                image = self._warp(images[index], detour, 0) if detour else images[index]
                images[index] = self._warp(image, right - detour, turn)
        return -settings.steering_per_m * right_m - settings.steering_per_rad * turn_rad

    def _pitch(self, images: Image, random: np.random.Generator) -> None:
        rows = np.arange(images.shape[1])
        lifts = random.normal(0, self._settings.pitch_px * self._rows_per_px, len(images))
        for index, lift in enumerate(lifts.round().astype(int)):
            images[index] = images[index].take(rows + lift, axis=0, mode="clip")

    def _relight(self, images: Image, random: np.random.Generator) -> None:
        """Brightness, then saturation, tint and haze, as one colour matrix an image."""
        count = len(images)
        brightness = self._settings.brightness
        colour = self._settings.colour
        gain = random.uniform(1 - brightness, 1 + brightness, (count, 1, 1))
        tint = random.uniform(1 - colour / 2, 1 + colour / 2, (count, 3, 1))
        saturation = random.uniform(1 - 3 * colour, 1 + 3 * colour, (count, 1, 1))
        haze = random.uniform(-colour, colour, (count, 1, 1))
        mixing = gain * tint * (1 - haze) * (saturation * np.eye(3) + (1 - saturation) * LUMA)
        matrices = np.concatenate([mixing, np.repeat(128 * haze, 3, axis=1)], axis=2)
        for image, matrix in zip(images, matrices, strict=True):
            cv2.transform(image, matrix, dst=image)


def _chosen(images: Image, share: float, random: np.random.Generator) -> list[int]:
    return list(np.flatnonzero(random.random(len(images)) < share).tolist())


def _cast_shadows(images: Image, chosen: list[int], random: np.random.Generator) -> None:
    _, height, width, _ = images.shape
    corners = random.uniform(-0.3, 1.3, (len(chosen), 1, 4, 2)) * (width, height)
    darkness = random.uniform(0.3, 0.8, len(chosen))
    for index, polygon, light in zip(chosen, corners.astype(np.int32), darkness, strict=True):
        mask = cv2.fillPoly(np.zeros((height, width), np.uint8), list(polygon), (1,))
        cv2.copyTo(cv2.convertScaleAbs(images[index], alpha=light), mask, images[index])


def _refocus(images: Image, chosen: list[int], random: np.random.Generator) -> None:
    """Soften or sharpen, as the simulator's graphics settings do."""
    for index, softness in zip(chosen, random.uniform(-1.5, 1, len(chosen)), strict=True):
        image = images[index]
        cv2.addWeighted(image, 1 - softness, cv2.blur(image, (3, 3)), softness, 0, dst=image)
