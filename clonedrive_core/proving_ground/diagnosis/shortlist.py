"""Which other preprocessing is worth a drive, going by still images."""

import math
from typing import NamedTuple

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.diagnosis.interventions import Subject, Variant, variants_of
from clonedrive_core.proving_ground.diagnosis.probes import (
    FOLLOWS_FROM,
    Probes,
    Response,
    response_of,
)

_CLEARLY_BETTER = 0.08  # What other preprocessing must add to the correlation, or to the merit.
_FIRST_LOOK_EVERY = 3  # All are shown this share of the images, and only the best few the rest.
_BEST_FEW = 4
_MOST_DRIVEN = 2  # Driving costs far more than still images do.
_BIAS_WEIGHT = 0.2  # Against the correlation, for a pull as large as its steering's spread.
_HEAVIEST_BIAS = 2.0  # A still larger pull says no more.
_FAINT_SPREAD = 0.02  # Or a model that hardly steers would seem to pull without bound.
_HARSHNESS_WEIGHT = 0.3
HARSH_FROM_SHARE = 2.0  # Of the expert's steering. No model that laps gives more.
_NO_ANSWER = Response(correlation=-1.0, share=0.0, bias=0.0, spread=0.0)


class RankedVariant(NamedTuple):
    variant: Variant
    response: Response
    sees_better: bool
    """Or else it only pulls less, or steers less harshly, as a change to its output would too."""


def shortlist(subject: Subject, probes: Probes, as_it_is: Response) -> list[RankedVariant]:
    """The most promising first."""

    def response_to(variant: Variant, every: int = 1) -> Response:
        try:
            return response_of(variant.policy, probes, every)
        except UserError:  # So rewired, it answers with no number.
            return _NO_ANSWER

    def first_look(variant: Variant) -> float:
        return _merit(response_to(variant, _FIRST_LOOK_EVERY))

    candidates = []
    for variant in sorted(variants_of(subject), key=first_look, reverse=True)[:_BEST_FEW]:
        response = response_to(variant)
        is_better = _merit(response) > _merit(as_it_is) + _CLEARLY_BETTER
        if is_better and response.correlation > FOLLOWS_FROM:
            sees_better = response.correlation > as_it_is.correlation + _CLEARLY_BETTER
            candidates.append(RankedVariant(variant, response, sees_better))
    return sorted(candidates, key=lambda candidate: _merit(candidate.response), reverse=True)[
        :_MOST_DRIVEN
    ]


def _merit(response: Response) -> float:
    """Wrong preprocessing may also leave it following the road, but askew or far too hard."""
    pull = min(abs(response.bias) / (response.spread + _FAINT_SPREAD), _HEAVIEST_BIAS)
    harshness = math.log(max(response.share / HARSH_FROM_SHARE, 1.0))
    return response.correlation - _BIAS_WEIGHT * pull - _HARSHNESS_WEIGHT * harshness
