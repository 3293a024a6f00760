"""Still images from all over a road, to measure cheaply how a policy answers what it sees."""

import functools
from typing import NamedTuple

import numpy as np

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.expert import expert_steering
from clonedrive_core.proving_ground.simulation.policy import Observation, Policy, observe
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Floats

FOLLOWS_FROM = 0.45  # The correlation with the expert of a model that sees the road.
_PLACES = 16  # Spread over the lap, so that they hold bends both ways.
_OFFSET_M = 1.5  # Aside, but well on the road.
_TURN_RAD = 0.1  # As askew as a car that is correcting its line.


class Probes(NamedTuple):
    views: list[Observation]
    needed: Floats
    """The expert's steering for each."""


class Response(NamedTuple):
    correlation: float
    """With the expert."""
    share: float
    """How much of the expert's steering it gives."""
    bias: float
    spread: float


@functools.lru_cache(maxsize=4)
def probes_of(track: Kind, layout: int, has_shadows: bool) -> Probes:
    """Render still frames to probe a model with.

    Each place is seen both ways round and from both sides, so the steering needed averages 0.
    """
    views = []
    needed = []
    for reverse in (False, True):
        circuit = Circuit(track, layout, reverse, has_shadows=has_shadows)
        places_m = np.linspace(0, circuit.layout.length_m, _PLACES, endpoint=False)
        for number, along_m in enumerate(places_m.tolist()):
            for side in (-1, 1):
                turn_rad = side * _TURN_RAD * (number % 3) / 2
                circuit.put(along_m, side * _OFFSET_M * (number % 2 + 1) / 2, turn_rad)
                views.append(observe(circuit.camera(), speed_mph=15.0, wheel=0.0))
                needed.append(expert_steering(circuit))
    return Probes(views, np.array(needed))


def response_of(policy: Policy, probes: Probes, every: int = 1) -> Response:
    """Measure how a policy answers the probes. With `every`, to only some of the pairs of views."""
    chosen = [at for at in range(len(probes.views)) if at // 2 % every == 0]
    needed = probes.needed[chosen]
    given = np.array([within_full_scale(policy.answer(probes.views[at]).steering) for at in chosen])
    if given.std() < 1e-6:
        return Response(correlation=0.0, share=0.0, bias=float(given.mean()), spread=0.0)
    share, bias = np.polyfit(needed, given, 1)
    correlation = np.corrcoef(needed, given)[0, 1]
    return Response(float(correlation), float(share), float(bias), float(given.std()))
