"""The store as the Models service lists it."""

from clonedrive_core.plumbing.errors import one_line
from clonedrive_protos import models_pb2
from clonedrive_protos.models_pb2 import Catalogue
from clonedrive_server.engine import Engine
from clonedrive_server.models.inbox import Inbox
from clonedrive_server.store.files import StoreFiles
from clonedrive_server.store.state import Rollout, State, Version


def catalogue_of(engine: Engine, inbox: Inbox) -> Catalogue:
    ledger = engine.manager.ledger
    state = ledger.state
    active = engine.manager.roles.active
    candidate = state.guarded.version if state.guarded else None
    roles = {
        state.previous: "previous",
        state.shadow: "shadow",
        candidate: "candidate",
        active.version: "active",
    }
    versions = {
        version: _version_of(version, roles.get(version, ""), state, ledger.files)
        for version in (*state.versions, active.version)
    }

    # A name's row is of its version in use, or else of its latest that was not kept out.
    latest = sorted(state.versions, key=lambda version: not state.record_of(version).is_out)
    in_use = (
        version for version in (candidate, state.shadow, active.version) if version in versions
    )
    models = {
        version.name: Catalogue.Model(
            name=version.name, sha256=version.sha256, size_bytes=versions[version].size_bytes
        )
        for version in (*latest, *filter(None, in_use))
    }
    for name, refusal in inbox.refusals.items():
        models.setdefault(name, Catalogue.Model(name=name)).refusal = one_line(refusal)

    rollouts = [_rollout_of(rollout, engine) for rollout in state.rollouts]
    return Catalogue(
        models=[models[name] for name in sorted(models)],
        versions=versions.values(),
        active=active.version.name,
        previous=state.previous.name if state.previous else "",
        shadow=state.shadow.name if state.shadow else "",
        device=active.model.device,
        device_note=active.model.device_note,
        rollout=rollouts[-1] if rollouts else None,
        rollouts=rollouts,
        failure=engine.guard.failure,
        store_fault=ledger.fault,
        road_monitor=engine.road.status,
    )


def _version_of(version: Version, role: str, state: State, files: StoreFiles) -> models_pb2.Version:
    record = state.record_of(version)
    driving = record.driving
    return models_pb2.Version(
        name=version.name,
        sha256=version.sha256,
        size_bytes=record.size_bytes or files.size_bytes(version),
        added=record.added,
        source=record.source,
        parent=one_line(record.parent, 100),
        status=record.status,
        reason=record.reason,
        role=role,
        metres=driving.metres - driving.assisted_metres,
        departures=driving.departures,
        interventions=driving.interventions,
        takeovers=driving.takeovers,
    )


def _rollout_of(rollout: Rollout, engine: Engine) -> models_pb2.Rollout:
    metres, words = engine.guard.progress_of(rollout)
    return models_pb2.Rollout(
        id=rollout.id,
        model=rollout.version.name,
        sha256=rollout.version.sha256,
        step=rollout.step,
        reason=words,
        metres=metres,
        trial_metres=rollout.trial_metres,
    )
