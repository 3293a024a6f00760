"""Frames of the built-in tracks with the expert's labels, as recordings in memory."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.expert import expert_steering
from clonedrive_core.proving_ground.simulation.scenario import USUAL_SPEED_MPH
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import encode_jpeg
from clonedrive_core.recording.logs.driving_log import Row
from clonedrive_core.recording.logs.ordering import MAX_FRAME_GAP_S
from clonedrive_core.recording.logs.sources import StoredFile
from clonedrive_core.recording.recording import Recording

# Of the offset in metres, and of the heading in radians: as in good driving, worse, and nearly
# lost.
_SPREADS = (0.6, 0.05), (1.4, 0.12), (2.4, 0.25)
_WIDEST_SHARE = 0.9  # Of the road's half width: views from right at its edge too.


def synthetic_frames(track: Kind, layout: int, count: int, line_m: float = 0.0) -> Recording:
    """Render labelled frames.

    From anywhere on the road, facing either way. Every third layout has shadows.
    """
    assert layout, "layout 0 judges, so nothing may train on it"
    return _frames(track, layout, count, line_m, _SPREADS)


def expert_recording(track: Kind, count: int) -> Recording:
    """Render an expert's frames, in the simulator's own look and near the middle.

    They stand in for a recording in a search.
    """
    frames = _frames(track, 0, count, 0.0, _SPREADS[:1])
    # They are not of one drive, so their labels must not be smoothed together.
    return replace(frames, time_s=np.linspace(0, 2 * MAX_FRAME_GAP_S * count, count))


def random_places(
    track: Kind, layout: int, count: int, random: np.random.Generator
) -> Iterator[tuple[Circuit, float]]:
    """Yield a circuit, each way round in turn, and a distance along it."""
    both_ways = [Circuit(track, layout, way, has_shadows=layout % 3 == 2) for way in (False, True)]
    for index in range(count):
        circuit = both_ways[index % 2]
        yield circuit, random.uniform(0, circuit.layout.length_m)


def _frames(
    track: Kind, layout: int, count: int, line_m: float, spreads: Sequence[tuple[float, float]]
) -> Recording:
    random = np.random.default_rng([layout, count])
    cameras = []
    labels = []
    for index, (circuit, along_m) in enumerate(random_places(track, layout, count, random)):
        right_m, turn_rad = random.normal((line_m, 0), spreads[index % len(spreads)])
        widest_m = _WIDEST_SHARE * circuit.layout.half_width_at(along_m)
        circuit.put(along_m, np.clip(right_m, -widest_m, widest_m), turn_rad)
        cameras.append(circuit.camera())
        labels.append(expert_steering(circuit, line_m))
    with ThreadPoolExecutor(2) as pool:
        jpegs = list(pool.map(lambda camera: encode_jpeg(camera()), cameras))
    return as_recording(f"built-in {track} {layout}", jpegs, labels)


def as_recording(name: str, jpegs: Sequence[bytes], labels: Sequence[float]) -> Recording:
    names = [f"{name} {row}.jpg" for row in range(len(jpegs))]
    rows = [
        Row(images=(n, "", ""), steering=s, throttle=0, brake=0, speed_mph=USUAL_SPEED_MPH)
        for n, s in zip(names, labels, strict=True)
    ]
    images: list[tuple[StoredFile | None, ...]] = [
        (StoredFile(n, content=jpeg), None, None) for n, jpeg in zip(names, jpegs, strict=True)
    ]
    return Recording(
        name,
        rows,
        images,
        time_s=np.arange(len(rows)) / 10,
        skipped_rows=0,
        unlisted_images=0,
        warnings=[],
    )
