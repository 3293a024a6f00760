"""Images that the road monitor must say nothing about: night, noise, blanks and menus."""

import cv2
import numpy as np

from clonedrive_core.recording.frames import Image

_HORIZON_SHARE = 0.25  # Of the window's height.


def negative_of(road: Image, random: np.random.Generator) -> Image:
    """Return one, made from an image of a road where that helps."""
    kinds = (_night, _night, _night, _noise, _blank, _menu, _menu, _scrambled)
    values = kinds[random.integers(len(kinds))](road.astype(np.float32), random)
    return np.asarray(np.clip(values, 0, 255), np.uint8)


def _night(road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Darken the sky and the distance, and leave a pool of headlight."""
    height, width, _ = road.shape
    rows, columns = np.ogrid[0 : 1 : height * 1j, -1 : 1 : width * 1j]
    pool = np.exp(
        -(((rows - random.uniform(0.5, 1)) / random.uniform(0.15, 0.4)) ** 2)
        - (columns / random.uniform(0.25, 0.9)) ** 2
    )
    ambient = random.uniform(0.03, 0.2) * np.where(rows < _HORIZON_SHARE, random.uniform(0, 1), 1)
    tint = (random.uniform(0.5, 1), random.uniform(0.7, 1), random.uniform(1, 1.5))
    light = ambient[..., None] * tint + random.uniform(0.2, 1.3) * pool[..., None]
    return np.asarray(road * light)


def _noise(road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    height, width, _ = road.shape
    grain = random.choice([1, 1, 2, 4, 8, 16])
    coarse = random.normal(0, 1, (height // grain, width // grain, random.choice([1, 3])))
    smooth = cv2.resize(coarse, (width, height)).reshape(height, width, -1)
    return np.asarray(random.uniform(60, 190, 3) + random.uniform(3, 80) * smooth)


def _blank(road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Fill with one colour, or fade from one to another."""
    top, bottom = random.uniform(0, 255, (2, random.choice([1, 3])))
    shares = np.linspace(0, random.integers(2), len(road))[:, None, None]
    return np.asarray(np.zeros_like(road) + top + shares * (bottom - top))


def _menu(road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw panels with lines of text, on a plain or a blurred background."""
    height, width, _ = road.shape
    canvas = _blank(road, random) if random.random() < 0.6 else cv2.blur(road, (9, 9))
    canvas = cv2.resize(canvas.astype(np.uint8), None, fx=2, fy=2)
    for _ in range(random.integers(2, 7)):
        left, top = (random.uniform(-0.1, 0.7, 2) * (2 * width, 2 * height)).astype(int).tolist()
        across, down = (random.uniform(0.2, 0.7, 2) * (2 * width, height)).astype(int).tolist()
        panel, ink = np.repeat(random.uniform(0, 255, (2, 1)), 3, 1) + random.normal(0, 30, (2, 3))
        cv2.rectangle(canvas, (left, top), (left + across, top + down), panel.tolist(), -1)
        words = "".join(map(chr, random.integers(65, 91, random.integers(3, 14))))
        cv2.putText(canvas, words, (left + 3, top + down // 2 + 3), 0, 0.35, ink.tolist())
    return cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA)


def _scrambled(road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Turn it upside down, or on its side: a scene's textures, with no road ahead."""
    if random.random() < 0.5:
        return road[::-1]
    return cv2.resize(np.rot90(road, random.choice([1, 3])), road.shape[1::-1])
