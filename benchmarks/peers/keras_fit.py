"""Keras's `fit`, fed by a Python generator that reads JPEGs.

Each line of input trains one epoch, and is answered with its seconds. The argument is a JSON file
with the recipe and the samples: path, steering, and whether to mirror.
"""

import json
import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.peers.keras_network import build


def batches(samples: list[Any], size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    while True:
        random.shuffle(samples)
        for start in range(0, len(samples) - size + 1, size):
            images = []
            labels = []
            for path, steering, mirrored in samples[start : start + size]:
                image = cv2.cvtColor(np.asarray(cv2.imread(path)), cv2.COLOR_BGR2RGB)
                images.append(cv2.flip(image, 1) if mirrored else image)
                labels.append(-steering if mirrored else steering)
            yield np.array(images), np.array(labels)


def main(job: dict[str, Any]) -> None:
    network = build(job["recipe"])
    size = job["recipe"]["training"]["batch_size"]
    network.compile(optimizer="adam", loss="mse")
    for _ in sys.stdin:
        started_s = time.perf_counter()
        network.fit(batches(job["samples"], size), steps_per_epoch=job["steps"], verbose=0)
        print(time.perf_counter() - started_s, flush=True)


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
