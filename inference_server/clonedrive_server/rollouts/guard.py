"""The one owner of rollouts: it gathers the evidence, has it judged, and acts on the verdict.

It never waits for the disk. Each replica adds its own evidence to the store's, and times only what
it sees itself, so no two clocks are compared.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial

from msgspec.structs import replace

from clonedrive_server.models.manager import ModelManager
from clonedrive_server.rollouts.judging import Circumstances, judged, merged, progress
from clonedrive_server.store import transitions
from clonedrive_server.store.state import Cause, Driving, Evidence, Rollout, State, Step

_GONE_AFTER_S = 5.0  # Longer than another replica takes to save its evidence.

log = logging.getLogger(__name__)


class Guard:
    def __init__(self, manager: ModelManager, has_monitor: bool) -> None:
        self._manager = manager
        self._has_monitor = has_monitor
        self._gathering = threading.Lock()
        self._reports: defaultdict[tuple[str, str], Driving] = defaultdict(Driving)
        """By car and the model's hash, since the last tick."""
        self._news: defaultdict[str, Evidence] = defaultdict(Evidence)
        """Any other evidence, by the rollout's id."""
        self._sighted: dict[tuple[str, str], tuple[int, float]] = {}
        """By rollout and car, its count of sightings, and when that last grew."""
        self.failure = ""
        """Why the active model cannot steer, while there is no good one to go back to."""

    def report(self, car: str, sha256: str, driving: Driving) -> None:
        """Take in how a trusted car has driven."""
        with self._gathering:
            self._reports[car, sha256] += driving

    def observe(self, rollout_id: str, news: Evidence) -> None:
        """Take in what the server itself has seen of a rollout's model."""
        with self._gathering:
            self._news[rollout_id] = merged(self._news[rollout_id], news)

    def progress_of(self, rollout: Rollout) -> tuple[float, str]:
        baseline = self._manager.ledger.state.baseline_for(rollout.version)
        return progress(rollout, Circumstances(baseline, self._gone(), self._has_monitor))

    def tick(self) -> None:
        self._check_health()
        with self._gathering:
            reports = self._reports
            news = self._news
            self._reports = defaultdict(Driving)
            self._news = defaultdict(Evidence)
        ledger = self._manager.ledger
        for rollout in ledger.state.rollouts:
            if rollout.is_open:
                news[rollout.id] = merged(news[rollout.id], self._evidence_in(reports, rollout))
        by_model: defaultdict[str, Driving] = defaultdict(Driving)
        for (_, sha256), driving in reports.items():
            by_model[sha256] += driving
        if by_model:
            ledger.apply(partial(transitions.add_driving, driving=by_model))
        gone = self._gone() - {car for (car, _), seen in reports.items() if self._is_seen(seen)}
        ledger.apply(partial(self._advanced, news=news, gone=gone, by=Cause.now("rollout")))
        self._time_sightings(ledger.state)

    def _advanced(
        self, state: State, news: Mapping[str, Evidence], gone: Collection[str], by: Cause
    ) -> State:
        """Add the news to each open rollout, and move it. This is a transition of the store."""
        for rollout_id, evidence in news.items():
            for rollout in state.rollouts:
                if rollout.id == rollout_id and rollout.is_open:
                    now = Circumstances(
                        state.baseline_for(rollout.version), gone, self._has_monitor
                    )
                    informed = replace(rollout, evidence=merged(rollout.evidence, evidence))
                    state = transitions.move_rollout(state, by, judged(informed, now))
        return state

    def _evidence_in(
        self, reports: Mapping[tuple[str, str], Driving], rollout: Rollout
    ) -> Evidence:
        cars = {
            car: driving
            for (car, sha256), driving in reports.items()
            if sha256 == rollout.version.sha256 and rollout.step is not Step.SHADOW
        }
        seen = [car for (car, _), driving in reports.items() if self._is_seen(driving)]
        return Evidence(cars=cars, sightings=dict.fromkeys(seen, 1))

    def _is_seen(self, driving: Driving) -> bool:
        return (driving.monitored_metres if self._has_monitor else driving.metres) > 0

    def _time_sightings(self, state: State) -> None:
        sighted = {}
        for rollout in state.rollouts:
            for car, count in rollout.evidence.sightings.items():
                before = self._sighted.get((rollout.id, car))
                if before is None or before[0] != count:
                    before = count, time.monotonic()
                sighted[rollout.id, car] = before
        self._sighted = sighted

    def _gone(self) -> set[str]:
        since_s = time.monotonic() - _GONE_AFTER_S
        sighted = self._sighted
        present = {car for (_, car), (_, grown_s) in sighted.items() if grown_s > since_s}
        return {car for _, car in sighted} - present

    def _check_health(self) -> None:
        """Replace an active model that keeps failing, whether or not it is on probation."""
        manager = self._manager
        roles = manager.roles
        health = roles.active.model.health
        failure = health.failure
        fallback = roles.fallback
        if (
            failure
            and fallback
            and not (health.is_too_slow and manager.is_too_slow(fallback.model))
        ):
            manager.keep_out_active(roles.active.version, failure)
        if not failure or manager.roles.active != roles.active:
            self.failure = ""
        elif not self.failure:
            name = roles.active.version.name
            self.failure = f"{name} cannot steer, and no earlier model can: {failure}"
            log.error("%s", self.failure, extra={"model": name})
