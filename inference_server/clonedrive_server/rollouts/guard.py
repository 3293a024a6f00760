"""Keeping a bad model from steering: automatic rollback, and running a guarded rollout."""

import logging
import math
import secrets
import threading
import time
from dataclasses import dataclass, field, replace

from cachetools import LRUCache

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_protos.steering_pb2 import DrivingReport
from clonedrive_server import metrics
from clonedrive_server.models import transitions
from clonedrive_server.models.loader import LoadedModel
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.models.rollout import Driving, Evidence, Rollout, Step, next_step

_TICK_S = 0.1
_CAR_GONE_AFTER_S = 2.0
_REPLICA_GONE_AFTER_S = 5.0
_SAVE_PROGRESS_EVERY_S = 1.0
_RETRY_REVERT_AFTER_S = 5.0  # Looking for a good model loads it, which the cars would feel.
_MODELS_KEPT = 32
_LONGEST_REPORT_M = 1000.0

log = logging.getLogger(__name__)


@dataclass
class LiveRollout:
    """One replica's part in the open rollout. The frames' threads add to its evidence."""

    id: str
    loaded: LoadedModel
    step: Step = Step.SHADOW
    evidence: Evidence = field(default_factory=Evidence)
    has_the_trial: bool = False
    trial_car: str = ""
    trial_car_heard_s: float = -math.inf
    saved_s: float = -math.inf


class Guard:
    def __init__(self, manager: ModelManager, has_monitor: bool) -> None:
        self._manager = manager
        self._has_monitor = has_monitor
        self._replica = secrets.token_hex(8)
        self._driving: LRUCache[str, Driving] = LRUCache(_MODELS_KEPT)
        self._counting = threading.Lock()
        self._moving_car_heard_s = -math.inf
        self._unrevertable: tuple[LoadedModel | None, float] = None, 0.0
        self.rollout: LiveRollout | None = None
        self.failure = ""
        """Why the active model cannot steer, while there is no good one to go back to."""

    def run(self, stop: StopRequest) -> None:
        last_fault = ""
        while not stop.is_set:
            time.sleep(_TICK_S)
            try:
                self.tick()
                last_fault = ""
            except (UserError, OSError) as error:
                if one_line(error) != last_fault:
                    log.warning("model store: %s", one_line(error))
                last_fault = one_line(error)

    def tick(self) -> None:
        self._check_active()
        with self._manager.changing:
            self._advance_rollout()

    def note_frame(self, is_moving: bool) -> None:
        if is_moving:
            self._moving_car_heard_s = time.monotonic()

    def trial_model_for(self, car: str, is_moving: bool) -> LoadedModel | None:
        """Return the candidate if this car has the trial. The first moving car to ask gets it."""
        live = self.rollout
        if not (live and live.step is Step.TRIAL and live.has_the_trial):
            return None
        now_s = time.monotonic()
        with self._counting:
            if is_moving and now_s - live.trial_car_heard_s > _CAR_GONE_AFTER_S:
                live.trial_car = car
            if live.trial_car != car:
                return None
            if is_moving:
                live.trial_car_heard_s = now_s
        return live.loaded

    def count(self, report: DrivingReport, car: str) -> None:
        """Add a car's report to its model's record."""
        distances_m = (report.metres, report.assisted_metres, report.monitored_metres)
        if not all(0 <= metres <= _LONGEST_REPORT_M for metres in distances_m):
            return
        live = self.rollout
        with self._counting:
            if live and (car, report.model_sha256) == (live.trial_car, live.loaded.version.sha256):
                driving = live.evidence.trial
            else:
                driving = self._driving.setdefault(report.model_sha256, Driving())
            driving.metres += report.metres
            driving.assisted_metres += report.assisted_metres
            driving.monitored_metres += report.monitored_metres
            driving.departures += report.departures
            driving.close_calls += report.close_calls

    def _check_active(self) -> None:
        active = self._manager.active
        failure = active.health.failure
        tried, tried_s = self._unrevertable
        if not failure:
            self.failure = ""
        elif tried is not active or time.monotonic() - tried_s > _RETRY_REVERT_AFTER_S:
            self._unrevertable = active, time.monotonic()
            words = f"{active.version.name} cannot steer, and no earlier model can: {failure}"
            was_failing = bool(self.failure)
            self.failure = words if not self._manager.revert(active) else ""
            if self.failure and not was_failing:
                log.error("%s", words)

    def _advance_rollout(self) -> None:
        manager = self._manager
        saved = manager.store.state().rollout
        if not (saved and saved.is_open):
            self.rollout = None
            manager.rollout_locks.release_all_but(None)
            return
        if manager.rollout_locks.is_abandoned(saved.id):
            self._save(saved, Step.CANCELLED, "the server stopped in the middle of it")
            return
        manager.rollout_locks.release_all_but(saved.id)
        candidate = manager.candidate
        if candidate is None or candidate.version.sha256 != saved.sha256:
            self.rollout = None  # It is still being loaded here.
            return
        live = self.rollout
        if live is None or live.id != saved.id:
            live = LiveRollout(saved.id, candidate)
        self._judge(live, saved)

    def _judge(self, live: LiveRollout, saved: Rollout) -> None:
        """One replica at a time speaks for a rollout: one that has a moving car."""
        now_s = time.monotonic()
        evidence = live.evidence
        evidence.has_monitor = self._has_monitor
        evidence.has_car = now_s - self._moving_car_heard_s < _CAR_GONE_AFTER_S
        evidence.failure = evidence.failure or live.loaded.health.failure
        with self._counting:
            evidence.baseline = self._driving.get(self._manager.active.version.sha256) or Driving()
        is_ours = saved.replica == self._replica
        is_free = not saved.replica or time.time() - saved.replica_heard_s > _REPLICA_GONE_AFTER_S
        if not is_ours:
            evidence.trial = replace(saved.driving)
        live.step = saved.step
        live.has_the_trial = is_ours
        self.rollout = live

        step, reason = next_step(saved.step, evidence, saved.trial_metres)
        is_due = now_s - live.saved_s > _SAVE_PROGRESS_EVERY_S
        has_news = evidence.has_car or reason != saved.reason or bool(saved.replica)
        if (is_ours or is_free) and (step is not saved.step or (is_due and has_news)):
            live.saved_s = now_s
            self._save(saved, step, reason, evidence)

    def _save(
        self, saved: Rollout, step: Step, reason: str, evidence: Evidence | None = None
    ) -> None:
        with self._manager.transaction() as state:
            if state.rollout is None or state.rollout != saved:
                return  # Another replica, or a person, came first.
            if evidence:
                state.rollout.driving = replace(evidence.trial)
                state.rollout.replica = self._replica if evidence.has_car else ""
                state.rollout.replica_heard_s = time.time()
            transitions.move_rollout(state, step, reason)
        if step is saved.step:
            return
        log.info("rollout of %s: %s: %s", saved.model, step.replace("_", " "), reason)
        if step in (Step.REFUSED, Step.ROLLED_BACK):
            metrics.SWAPS.labels(step).inc()
        if step is Step.PROMOTED and evidence:
            with self._counting:
                self._driving[saved.sha256] = evidence.trial
        self._advance_rollout()
