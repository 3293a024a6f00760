"""Finding the cause. Still frames suggest cures, and each is then tried where the lap failed."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.diagnosis.interventions import Rescaled, SteeringOnly, Subject
from clonedrive_core.proving_ground.diagnosis.probes import FOLLOWS_FROM, probes_of, response_of
from clonedrive_core.proving_ground.diagnosis.shortlist import (
    HARSH_FROM_SHARE,
    RankedVariant,
    shortlist,
)
from clonedrive_core.proving_ground.laps.cause import Cause
from clonedrive_core.proving_ground.laps.grading import drive_stretch, places_apart
from clonedrive_core.proving_ground.laps.lap import LapResult
from clonedrive_core.proving_ground.simulation.policy import Policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.proving_ground.track.course import COURSES

# A cure is tried on a few short stretches, as a whole lap for each would take too long.
_STRETCHES = 5
_RUN_UP_M = 28.0  # Long enough for a model to settle on its own line.
_RUN_OUT_M = 12.0  # Long enough to see whether it comes back.
_FORGIVEN_STRETCHES = 1  # Even a model that laps may be lost at one place of our drawing.
_SAMPLE_STARTS_M = (240, 410, 570, 710, 860)  # These hold the hardest bends of the lake.

_FOLLOWS_WELL_FROM = 0.7  # The correlation of a model that knows this track.
_FOLLOWS_CLOSELY_FROM = 0.9  # As the best models do.
_TIMID_BELOW_SHARE = 0.5  # Of the expert's steering.
_AIMED_SHARE = 0.75  # Of the expert's steering. Models that lap give from about half to all of it.
_FIRMER = 1.5  # A second try, as sharp bends need more than the still frames show.
_GREATEST_GAIN = 15.0  # With more, it would be noise that steers.
_BIASED_FROM = 0.3  # Of the spread of its steering.
_MAINLY_BIASED_FROM = 1.5  # The same. From here, a model that is also timid is called biased.
_LEAST_BIAS = 0.04  # One degree of the wheel.
_BLIND_BELOW_SPREAD = 0.03  # Of its steering, over views that need up to full lock.
_SWING_M = 1.0  # From this far on one side of the middle, to as far on the other.
_FEWEST_SWINGS = 12  # In a lap.
_FEWEST_SWINGS_BETWEEN_BENDS = 2  # Among tight bends, the first swing already leaves the road.
_LONG_LAG_M = 2.0  # The usual lap, at 20 mph, goes 1.4 m between a frame and its steering.
_PUT_BACK_M = 2.0  # No car moves so far aside between two frames.
_SLOWEST_CURE_MPH = 5
_FEW_PLACES = 2  # With no more than these, the model as a whole is sound.


def diagnose(subject: Subject, lap: LapResult) -> list[Cause]:
    """The likeliest first. Empty if it laps, or if no cure helped."""
    if lap.grade == "laps":
        return []
    return list(_Diagnosis(subject, lap).causes())


class _Diagnosis:
    def __init__(self, subject: Subject, lap: LapResult) -> None:
        self._subject = subject
        self._lap = lap
        scenario = lap.scenario
        self._scenario = scenario
        self._probes = probes_of(scenario.track, scenario.layout, scenario.shadows)
        self._response = response_of(subject.policy, self._probes)
        self._places = list(places_apart(lap.departures)) or lap.places_to_watch
        self._is_local = lap.has_local_faults and len(self._places) <= _FEW_PLACES

    def causes(self) -> Iterator[Cause]:
        experiments = self._likeliest_first()
        cause = next(filter(None, (experiment() for experiment in experiments)), None)
        if cause:
            yield cause
        if (self._is_local or not cause) and (place := self._place()):
            yield place

    def _likeliest_first(self) -> list[Callable[[], Cause | None]]:
        """Several cures may help one fault, so the order matters."""
        response = self._response
        if self._is_local:
            return [self._weaving, self._output, self._slight_misreading]
        if response.correlation < _FOLLOWS_WELL_FROM:
            first = [self._misreading, self._other_track, self._weaving, self._output]
        elif abs(response.bias) > response.spread:  # Nothing else is needed to explain it.
            first = [self._output, self._misreading, self._weaving]
        else:
            first = [self._misreading, self._weaving, self._output]
        rest = [
            self._other_preprocessing,
            self._harshness,
            self._blind,
            self._short_weaving,
            self._other_track,
        ]
        return first + [experiment for experiment in rest if experiment not in first]

    @functools.cached_property
    def _shortlist(self) -> list[RankedVariant]:
        return shortlist(self._subject, self._probes, self._response)

    def _misreading(self) -> Cause | None:
        return self._rewired(
            ranked_variant for ranked_variant in self._shortlist if ranked_variant.sees_better
        )

    def _slight_misreading(self) -> Cause | None:
        """Try preprocessing that also looks right, as any change may cure a place or two."""
        if self._response.correlation >= _FOLLOWS_CLOSELY_FROM:
            return None
        return self._rewired(
            ranked_variant
            for ranked_variant in self._shortlist
            if ranked_variant.sees_better
            and ranked_variant.response.correlation >= _FOLLOWS_CLOSELY_FROM
        )

    def _other_preprocessing(self) -> Cause | None:
        return self._rewired(
            ranked_variant for ranked_variant in self._shortlist if not ranked_variant.sees_better
        )

    def _rewired(self, candidates: Iterable[RankedVariant]) -> Cause | None:
        for variant, response, sees_better in candidates:
            if not (tried := self._cures(variant.policy)):
                continue
            evidence = f"With {variant.words}, {tried}."
            if sees_better:
                before = self._response.correlation
                how = "barely follows" if before < FOLLOWS_FROM else "does not quite follow"
                evidence = (
                    f"It {how} the road: its correlation with the expert is {before:.2f}. With"
                    f" {variant.words} that is {response.correlation:.2f}, and {tried}."
                )
            return Cause("preprocessing", evidence, variant.cure, variant.command)
        return None

    def _output(self) -> Cause | None:
        """Try a gain or an offset, for a model that steers too little or to one side."""
        response = self._response
        if response.correlation < FOLLOWS_FROM:
            return None
        pull = abs(response.bias)
        is_biased = pull > max(_BIASED_FROM * response.spread, _LEAST_BIAS)
        is_timid = response.share < _TIMID_BELOW_SHARE
        offset = -round(response.bias, 2) if is_biased else 0.0
        gain = round(min(_AIMED_SHARE / response.share, _GREATEST_GAIN), 1)
        if is_biased and (cause := self._rescaled(1.0, offset)):
            return cause
        if is_timid:
            return self._rescaled(gain, offset) or self._rescaled(round(_FIRMER * gain, 1), offset)
        return None

    def _harshness(self) -> Cause | None:
        response = self._response
        if response.correlation < FOLLOWS_FROM or response.share < HARSH_FROM_SHARE:
            return None
        return self._rescaled(gain=round(1 / response.share, 2), offset=0.0)

    def _rescaled(self, gain: float, offset: float) -> Cause | None:
        policy = Rescaled(self._subject.policy, gain, offset)
        if not (tried := self._cures(policy)):
            return None
        response = self._response
        cure = f"Change its answer y to {policy.formula}, as --output-scale does."
        command = self._subject.rescaling_command(policy.formula)
        outcome = f"With {policy.formula}, {tried}."
        if gain < 1:
            evidence = f"It steers {response.share:.1f} times as hard as the road needs. {outcome}"
            return Cause("weaving", evidence, cure, command)
        if gain == 1 or abs(offset) > _MAINLY_BIASED_FROM * response.spread:
            side = "left" if offset > 0 else "right"
            evidence = f"It pulls to the {side}, by {abs(offset):.2f} on average. {outcome}"
            return Cause("bias", evidence, cure, command)
        evidence = f"It steers about {response.share:.0%} of what the road needs. {outcome}"
        return Cause("timid", evidence, cure, command)

    def _weaving(self) -> Cause | None:
        return self._slowed() if self._weaves_clearly() else None

    def _short_weaving(self) -> Cause | None:
        """Try a lower speed, for a car that goes metres on each stale command. It comes last."""
        scenario = self._scenario
        is_hasty = scenario.speed_m_per_s * scenario.delay_s > _LONG_LAG_M
        swings_a_little = self._swings() + self._overshoots() >= _FEWEST_SWINGS_BETWEEN_BENDS
        if is_hasty and swings_a_little and not self._weaves_clearly():
            return self._slowed()
        return None

    def _weaves_clearly(self) -> bool:
        return self._swings() >= max(_FEWEST_SWINGS, len(self._lap.departures) / 2)

    def _slowed(self) -> Cause | None:
        scenario = self._scenario
        if self._response.correlation < FOLLOWS_FROM:
            return None
        for speed_mph in (round(scenario.speed_mph / 2), _SLOWEST_CURE_MPH):
            if not _SLOWEST_CURE_MPH <= speed_mph < scenario.speed_mph:
                continue
            slower = replace(scenario, speed_mph=speed_mph)
            if tried := self._cures(SteeringOnly(self._subject.policy), slower):
                evidence = (
                    f"It swings from side to side at {scenario.speed_mph:g} mph, with"
                    f" {scenario.delay_s:g} s of lag. At {speed_mph} mph, {tried}."
                )
                command = self._subject.command("up", None, "--speed", speed_mph)
                return Cause("weaving", evidence, f"Drive at {speed_mph} mph.", command)
        return None

    def _swings(self) -> int:
        """A weaving car crosses the middle at an angle, again and again. A lost one drifts off."""
        offsets_m = np.array([step.offset_m for step in self._lap.steps])
        is_put_back = abs(np.diff(offsets_m, prepend=0.0)) > _PUT_BACK_M
        swings = 0
        for between_departures in np.split(offsets_m, np.flatnonzero(is_put_back)):
            sides = np.sign(between_departures[abs(between_departures) > _SWING_M])
            swings += int(np.count_nonzero(np.diff(sides)))
        return swings

    def _overshoots(self) -> int:
        """Swings so wide that the car leaves the road on one side, and next on the other."""
        return sum(place.side != then.side for place, then in pairwise(self._lap.departures))

    def _blind(self) -> Cause | None:
        response = self._response
        if response.spread > _BLIND_BELOW_SPREAD:
            return None
        here = self._scenario.track
        evidence = (
            f"It steers {response.bias:+.2f}, give or take {response.spread:.3f}, whatever it sees"
        )
        if other := self._other_track_followed():
            evidence += f" of the {here}, though it follows the road of the {other}."
            cure = f"Record the {here} too, or let it practise there."
            return Cause("other_track", evidence, cure, self._practice_command())
        evidence += ", as an untrained network does. No other preprocessing or gain helped."
        cure = "Train it again. If its loss never fell, lower the learning rate."
        return Cause("blind", evidence, cure)

    def _other_track_followed(self) -> str | None:
        for track in COURSES:
            probes = probes_of(track, 0, False) if track != self._scenario.track else None
            if probes and response_of(self._subject.policy, probes).correlation >= FOLLOWS_FROM:
                return track
        return None

    def _other_track(self) -> Cause | None:
        here = self._scenario.track
        if here not in COURSES or self._lap.has_local_faults:
            return None
        (other,) = (track for track in COURSES if track != here)
        scenario = replace(self._scenario, track=other, reverse=False)
        if not (passed := self._stretches_passed(self._subject.policy, scenario, _SAMPLE_STARTS_M)):
            return None
        evidence = (
            f"It knows the {other}, and not the {here}: there it gets through {passed} of"
            f" {len(_SAMPLE_STARTS_M)} stretches, and no other preprocessing helps here."
        )
        cure = f"Record the {here} too, or let it practise there."
        return Cause("other_track", evidence, cure, self._practice_command())

    def _place(self) -> Cause | None:
        places = self._lap.places_to_watch
        names = {place.name for place in self._lap.departures}
        is_one_kind = len(names) == 1 and not names & {"straight", "left bend", "right bend"}
        if not places or not (self._lap.has_local_faults or is_one_kind):
            return None
        listed = "; ".join(map(str, places[: _FEW_PLACES + 1]))
        evidence = f"It is sound but for {counted(len(places), 'place')}: {listed}."
        if self._lap.grade == "fails":
            evidence = f"It fails at {counted(len(places), 'place')}: {listed}."
        cure = "Record more of your driving there, or let it practise."
        return Cause("place", evidence, cure, self._practice_command())

    def _practice_command(self) -> str:
        better = self._subject.named("better")
        where = "--track", self._scenario.track, "--speed", f"{self._scenario.speed_mph:g}"
        return self._subject.command("learn", *where, "--model", None, "--out", better)

    def _cures(self, policy: Policy, scenario: Scenario | None = None) -> str:
        """What was found, in words. Empty if the car is still lost."""
        places = self._places
        spread = np.linspace(0, len(places) - 1, min(len(places), _STRETCHES)).round().astype(int)
        starts_m = [places[at].metres - _RUN_UP_M for at in spread]
        if not self._lap.is_complete:  # All of its departures lie in its first few metres.
            starts_m = list(_SAMPLE_STARTS_M)
        if not (passed := self._stretches_passed(policy, scenario or self._scenario, starts_m)):
            return ""
        where = "places where it failed" if self._lap.is_complete else "stretches tried"
        return f"it gets through {passed} of {len(starts_m)} {where}"

    def _stretches_passed(
        self, policy: Policy, scenario: Scenario, starts_m: Sequence[float]
    ) -> int:
        """0 as soon as too many have failed."""
        forgiven = _FORGIVEN_STRETCHES if len(starts_m) > _FEW_PLACES + 1 else 0
        lost = 0
        for start_m in starts_m:
            end_m = start_m + _RUN_UP_M + _RUN_OUT_M
            lost += not drive_stretch(self._subject.name, policy, scenario, start_m, end_m)
            if lost > forgiven:
                return 0
        return len(starts_m) - lost
