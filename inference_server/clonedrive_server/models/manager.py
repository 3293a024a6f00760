"""Giving each model its role, as the store says, while frames go on being served.

A frame reads `roles` once, and that is only ever replaced whole. So none sees a half-made change.
"""

import logging
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from msgspec.structs import replace

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.names import check_name
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import discard
from clonedrive_server import metrics
from clonedrive_server.models.loaded_model import LoadedModel
from clonedrive_server.models.loader import ModelLoader
from clonedrive_server.settings import ServerOptions
from clonedrive_server.store import transitions
from clonedrive_server.store.ledger import Ledger, Transition
from clonedrive_server.store.rollout_locks import RolloutLocks
from clonedrive_server.store.state import BUNDLED, Cause, Rollout, Source, State, Step, Version

Use = Literal["activate", "guarded", "unguarded", "shadow", "store"]

_STOPPED = "the server stopped in the middle of it"
log = logging.getLogger(__name__)


class Role(NamedTuple):
    version: Version
    model: LoadedModel


class Roles(NamedTuple):
    active: Role
    fallback: Role | None = None
    """It is kept warm, so that a rollback needs no disk."""
    shadow: Role | None = None
    candidate: Role | None = None
    guarded: Rollout | None = None
    """The candidate's rollout."""
    probation: Rollout | None = None
    is_helped: bool = False
    """Whether the safety driver must stand behind the active model."""


class Offer(NamedTuple):
    version: Version
    content: bytes
    use: Use
    source: Source


class ModelManager:
    def __init__(self, ledger: Ledger, settings: ServerOptions) -> None:
        self.ledger = ledger
        self.loader = ModelLoader(settings)
        self._settings = settings
        self._locks = RolloutLocks(ledger.files)
        self._loaded: dict[str, LoadedModel] = {}
        """By hash: the models that have a role."""
        self._arriving: dict[object, Role] = {}
        """Those that are loaded for a change which is not made yet."""
        self._following = threading.Lock()
        self._assigning = threading.Lock()
        while (first := self._load_stored(ledger.state.active)) is None:
            pass
        self.roles = Roles(first)
        ledger.on_change = self._assign_roles
        self._assign_roles()

    def offer(
        self,
        offer: Offer,
        also: Transition = lambda state: state,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """Check a model, store it, and put it to its use, in one change with `also`."""
        version = offer.version
        if offer.use == "activate":
            transitions.check_may_steer(self.ledger.state, version)
        try:
            model = self._accepted(offer)
        except BadModelError as error:
            self.refuse(version, offer.source, one_line(error))
            raise BadModelError(f"refused {version.name}: {error}") from error
        self.ledger.files.keep(version, offer.content)
        if not is_wanted():
            raise UserError(f"the caller gave up, so {version.name} was not put to use")
        by = Cause.now(offer.source)
        rollout_id = secrets.token_hex(8)

        def change(state: State) -> State:
            state = transitions.add(also(state), by, version, len(offer.content), model.parent)
            return self._put_to_use(state, by, offer, model, rollout_id)

        self._arriving[rollout_id] = Role(version, model)
        try:
            with self._locks.beginning:
                if self._is_guarded(offer):
                    self._locks.hold(rollout_id)
                self.ledger.commit(change)
        finally:
            del self._arriving[rollout_id]
        self._catch_up()

    def push(self, offer: Offer, may_replace: bool, is_wanted: Callable[[], bool]) -> None:
        version = offer.version
        check_name(version.name)

        def check_free(state: State) -> State:
            is_taken = any(other.name == version.name for other in state.versions)
            if is_taken and version not in state.versions and not may_replace:
                raise UserError(
                    f"the store has another model named {version.name}; pass --name, or --force"
                    " to add this as its new version"
                )
            return state

        check_free(self.ledger.state)
        self.offer(offer, check_free, is_wanted)

    def stored(self, name: str, use: Use, source: Source) -> Offer:
        version = self.ledger.state.find(name)
        return Offer(version, self.ledger.files.content(version), use, source)

    def start_with(self, version: Version, content: bytes, insists: bool) -> None:
        """Let the model that the command line names steer, with no probation.

        To name the same model as last time is a restart, or another replica, and undoes nothing.
        """
        state = self.ledger.state
        is_restart = state.started_with == version.sha256
        if insists or not (is_restart or state.record_of(version).is_out):
            offer = Offer(version, content, "unguarded", "start-up")
            self.offer(offer, also=partial(replace, started_with=version.sha256))
        elif state.active.sha256 != version.sha256:
            log.warning(
                "%s steers, as the store has moved on from %s; --override-rollback insists on that",
                state.active.name,
                version.name,
            )

    def roll_back(self, expected_sha256: str | None, source: Source) -> None:
        """Do as a person asks, even while the store cannot save it."""
        self._catch_up()  # That passes over earlier models that no longer load.
        trial_metres = self._settings.trial_metres
        by = Cause.now(source)
        before = self.ledger.state
        if expected_sha256 is None:  # So that a replica which does the same does not do it twice.
            expected_sha256 = (before.guarded.version if before.guarded else before.active).sha256
        self.ledger.apply(
            lambda state: transitions.roll_back(state, by, expected_sha256, trial_metres)
        )
        self._catch_up()

    def keep_out_active(self, version: Version, reason: str) -> None:
        by = Cause.now("automatic")
        metres = self._settings.trial_metres
        self.ledger.apply(
            lambda state: transitions.keep_out_active(state, by, version.sha256, reason, metres)
        )

    def end_shadow(self, source: Source) -> None:
        self.ledger.commit(partial(transitions.end_shadow, by=Cause.now(source)))

    def remove(self, name: str, source: Source) -> None:
        """Delete every version of a name, with its file in the folder; or the one with a hash."""
        state = self.ledger.state
        files = self.ledger.files
        name = name.removesuffix(".onnx")
        doomed = [version for version in state.versions if version.name == name]
        if not doomed and name not in state.inbox:
            sha256 = state.find(name).sha256
            doomed = [version for version in state.versions if version.sha256 == sha256]
        self.ledger.commit(partial(transitions.remove, by=Cause.now(source), doomed=doomed))
        for stem, path in files.inbox().items():
            seen = state.inbox.get(stem)
            if seen and (stem == name or Version(stem, seen.sha256) in doomed):
                discard(path)
        kept = {version.sha256 for version in self.ledger.state.versions}
        for version in doomed:
            if version.sha256 not in kept:
                files.delete(version)

    def refuse(self, version: Version, source: Source, reason: str) -> None:
        by = Cause.now(source)
        self.ledger.apply(lambda state: transitions.note(state, by, version, "refused", reason))

    def is_too_slow(self, model: LoadedModel) -> bool:
        return model.frame_s > self._settings.deadline_ms / 1000

    def follow(self) -> None:
        """Load whatever the store has given a role, as another replica or a rollback may have."""
        with self._following:
            while missing := self._unloaded():
                if role := self._load_stored(missing[0]):
                    self._arriving[role.version] = role
                    self._assign_roles()
                    del self._arriving[role.version]
        self._cancel_abandoned_rollout()

    def _catch_up(self) -> None:
        """Follow the store now. If that fails, the server's next poll says so."""
        self.ledger.sync(saves_evidence=False)
        with suppress(UserError, OSError):
            self.follow()

    def _unloaded(self) -> list[Version]:
        in_use = _in_use(self.ledger.state)
        return [version for version in in_use if version.sha256 not in self._loaded]

    def _cancel_abandoned_rollout(self) -> None:
        with self._locks.beginning:
            guarded = self.ledger.state.guarded
            if guarded and self._locks.is_abandoned(guarded.id):
                self.ledger.sync(saves_evidence=False)  # Its server may just have ended it.
                cancel = partial(transitions.cancel_rollout, rollout_id=guarded.id, reason=_STOPPED)
                self.ledger.apply(partial(cancel, by=Cause.now("rollout")))
            guarded = self.ledger.state.guarded
            self._locks.release_all_but(guarded.id if guarded else None)

    def _load_stored(self, version: Version) -> Role | None:
        """Load a version that has a role. If it no longer loads, it loses that role."""
        try:
            return Role(version, self.loader.load(self.ledger.files.content(version)))
        except BadModelError as error:
            if version == BUNDLED:
                raise
            by = Cause.now("automatic")
            why = one_line(error)
            metres = self._settings.trial_metres
            self.ledger.apply(lambda state: transitions.pass_over(state, by, version, why, metres))
            return None

    def _accepted(self, offer: Offer) -> LoadedModel:
        if offer.version != BUNDLED:
            self.loader.validate(offer.content)
        model = self.loader.load(offer.content)
        may_be_slow = offer.use in ("shadow", "store") or offer.source == "start-up"
        if self.is_too_slow(model) and not (
            may_be_slow or self.is_too_slow(self.roles.active.model)
        ):
            raise BadModelError(
                f"it is too slow: a frame takes it {1000 * model.frame_s:.0f} ms, and the"
                f" server's --deadline-ms is {self._settings.deadline_ms}"
            )
        return model

    def _is_guarded(self, offer: Offer) -> bool:
        if offer.use != "activate" or self._settings.rollout != "guarded":
            return offer.use == "guarded"
        guarded = self.ledger.state.guarded
        is_promotion_by_hand = guarded is not None and guarded.version == offer.version
        return not (is_promotion_by_hand and offer.source in ("command", "page"))

    def _put_to_use(
        self, state: State, by: Cause, offer: Offer, model: LoadedModel, rollout_id: str
    ) -> State:
        version = offer.version
        remark = f"{1000 * model.frame_s:.1f} ms a frame"
        rollout = partial(Rollout, rollout_id, version, self._settings.trial_metres)
        if offer.use == "store":
            return transitions.note(state, by, version, "stored")
        if offer.use == "shadow":
            return transitions.shadow(state, by, version)
        if offer.use == "unguarded":
            return transitions.activate_unguarded(state, by, version, remark)
        if self._is_guarded(offer):
            return transitions.begin_guarded(state, by, rollout(Step.SHADOW))
        return transitions.activate(state, by, rollout(Step.PROBATION), remark)

    def _assign_roles(self) -> None:
        """Give each role its model. Until a new active one is loaded, the old one steers on."""
        with self._assigning:
            state = self.ledger.state
            before = self.roles
            at_hand = (before.active, *self._arriving.copy().values())
            loaded = self._loaded | {role.version.sha256: role.model for role in at_hand}

            def role_of(version: Version | None) -> Role | None:
                model = loaded.get(version.sha256) if version else None
                return Role(version, model) if version and model else None

            active = role_of(state.active) or before.active
            is_settled = active.version == state.active
            if active.version.sha256 != before.active.version.sha256:
                active.model.health.forget()
            self.roles = Roles(
                active,
                fallback=role_of(state.fallback),
                shadow=role_of(state.shadow),
                candidate=role_of(state.guarded.version if state.guarded else None),
                guarded=state.guarded,
                probation=state.probation if is_settled else None,
                is_helped=bool(state.probation) if is_settled else before.is_helped,
            )
            needed = {version.sha256 for version in _in_use(state)}
            self._loaded = {sha256: model for sha256, model in loaded.items() if sha256 in needed}
        if active.version != before.active.version:
            metrics.ACTIVATED.inc()
            log.info("%s now steers", active.version.name, extra={"model": active.version.name})


def _in_use(state: State) -> list[Version]:
    candidate = state.guarded.version if state.guarded else None
    versions = (state.active, state.fallback, state.previous, candidate, state.shadow)
    return [version for version in versions if version]
