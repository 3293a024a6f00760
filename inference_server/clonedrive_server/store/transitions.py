"""Every change to the store, as a pure function from one state to the next.

Each makes its own entry in the history. One that cannot be made raises `UserError`.
"""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from clonedrive_core.model_file.transfer import SHORT_HASH
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_server.store.state import (
    BUNDLED,
    Cause,
    Change,
    Driving,
    Evidence,
    InboxFile,
    Record,
    Rollout,
    State,
    Status,
    Step,
    Version,
)

_CHANGES_KEPT = 200
_EARLIER_KEPT = 20
_ENDED_ROLLOUTS_KEPT = 8  # For those who follow one.
_LONGEST_REASON = 300


def note(state: State, by: Cause, version: Version, outcome: str, reason: str = "") -> State:
    """Make an entry in the history."""
    name = one_line(version.name, 100)
    words = one_line(reason, _LONGEST_REASON)
    entries = (
        *state.changes.entries,
        Change(by.time, name, version.sha256, by.source, outcome, words),
    )
    return replace(state, changes=replace(state.changes, entries=entries[-_CHANGES_KEPT:]))


def add(state: State, by: Cause, version: Version, size_bytes: int, parent: str) -> State:
    """Make a version that has arrived its name's latest. Content that is known keeps its record."""
    if by.source == "command" and version in state.versions:
        return state
    others = (other for other in state.versions if other != version)
    state = replace(state, versions=(*others, version))
    if version == BUNDLED or version.sha256 in state.records:
        return state
    record = Record(size_bytes, added=by.time, source=by.source, parent=parent)
    return replace(state, records=state.records | {version.sha256: record})


def check_may_steer(state: State, version: Version) -> None:
    record = state.record_of(version)
    if record.status is Status.KEPT_OUT:
        raise UserError(
            f"{version.name} was kept out: {record.reason}. Try it again with --guarded, or insist"
            " on it with --unguarded"
        )


def activate(state: State, by: Cause, probation: Rollout, remark: str) -> State:
    """Let a model steer every car, on probation."""
    version = probation.version
    check_may_steer(state, version)
    state = _cancel_guarded(state, by, f"{version.name} was activated by hand")
    if version.sha256 == state.active.sha256:  # Only its name can change.
        return _steer_with(state, by, version, "it is the model that steered already")
    state = _steer_with(state, by, version, f"on probation; {remark}")
    return _put_on_probation(state, probation)


def activate_unguarded(state: State, by: Cause, version: Version, remark: str) -> State:
    state = _cancel_guarded(state, by, f"{version.name} was activated by hand")
    if state.probation and version == state.active:
        state = note(state, by, version, "activated", "a person ended its probation")
    state = _end_probation(state, f"{version.name} was activated unguarded")
    state = _steer_with(state, by, version, f"unguarded; {remark}")
    how = "it was named at start-up" if by.source == "start-up" else "it skipped probation"
    return _with_status(state, version, Status.UNGUARDED, how)


def begin_guarded(state: State, by: Cause, rollout: Rollout) -> State:
    version = rollout.version
    if version.sha256 == state.active.sha256:
        return _steer_with(state, by, version, "it is the model that steered already")
    state = _cancel_guarded(state, by, f"a rollout of {version.name} began")
    state = _with_rollout(_not_as_shadow(state, version), rollout)
    return note(state, by, version, Step.SHADOW, "a guarded rollout began")


def move_rollout(state: State, by: Cause, moved: Rollout) -> State:
    """Take a rollout's new evidence and step, and act on that step."""
    before = next(rollout for rollout in state.rollouts if rollout.id == moved.id)
    version = moved.version
    if moved.step is before.step:
        return _with_rollout(state, moved)
    if before.step is Step.PROBATION and moved.step is Step.ROLLED_BACK:
        return keep_out_active(state, by, version.sha256, moved.reason, moved.trial_metres)
    if before.step is Step.TRIAL and moved.step in (Step.PROBATION, Step.PROMOTED):
        state = _end_probation(state, f"{version.name} replaced it")
        state = _with_status(_made_active(state, version), version, Status.UNPROVEN)
    state = note(_with_rollout(state, moved), by, version, moved.step, moved.reason)
    if moved.step is Step.PROMOTED:
        return _with_status(state, version, Status.PASSED, moved.reason)
    if moved.step in (Step.REFUSED, Step.ROLLED_BACK):
        return _with_status(state, version, Status.KEPT_OUT, moved.reason)
    return state


def cancel_rollout(state: State, by: Cause, rollout_id: str, reason: str) -> State:
    is_under_way = state.guarded is not None and state.guarded.id == rollout_id
    return _cancel_guarded(state, by, reason) if is_under_way else state


def keep_out_active(
    state: State, by: Cause, sha256: str, reason: str, trial_metres: float
) -> State:
    """Roll the active model back automatically, if it is still that one."""
    if state.active.sha256 != sha256:
        return state
    if state.fallback is None:
        return _end_probation(state, f"{reason}, but there is no model to go back to")
    state = _with_status(state, state.active, Status.KEPT_OUT, reason)
    assert state.fallback
    return _go_back(state, by, state.fallback, reason, trial_metres)


def roll_back(state: State, by: Cause, expected_sha256: str | None, trial_metres: float) -> State:
    """End the guarded rollout under way, or else go back a model, as a person asks."""
    guarded = state.guarded
    if guarded and (expected_sha256 is None or guarded.version.has_hash(expected_sha256)):
        return _cancel_guarded(state, by, "a person rolled it back")
    active = state.active
    if expected_sha256 is not None and not active.has_hash(expected_sha256):
        raise UserError(
            f"nothing was rolled back: {active.name} steers, and its hash is"
            f" {active.sha256[:SHORT_HASH] or 'empty'}, not {one_line(expected_sha256, SHORT_HASH)}"
        )
    previous = state.previous
    if previous is None:
        raise UserError("there is no earlier model to roll back to")
    state = _cancel_guarded(state, by, "a person rolled back")
    if previous.sha256 != active.sha256 and active != BUNDLED:
        state = _with_status(state, active, Status.ROLLED_BACK, "a person rolled it back")
    return _go_back(state, by, previous, "", trial_metres)


def pass_over(state: State, by: Cause, version: Version, why: str, trial_metres: float) -> State:
    """Take a model that no longer loads out of every role. Pushing it again mends it."""
    reason = f"it no longer loads: {why}"
    if state.guarded and state.guarded.version == version:
        state = _cancel_guarded(state, by, reason)
    earlier = tuple(old for old in state.earlier if old != version)
    state = replace(_not_as_shadow(state, version), earlier=earlier)
    if state.active == version:
        return _go_back(state, by, state.fallback or BUNDLED, reason, trial_metres)
    return note(state, by, version, "refused", reason)


def shadow(state: State, by: Cause, version: Version) -> State:
    if version == state.active:
        raise UserError(f"{version.name} steers already, so it cannot be the shadow too")
    return note(replace(state, shadow=version), by, version, "shadow")


def end_shadow(state: State, by: Cause) -> State:
    if state.shadow is None:
        return state
    return note(replace(state, shadow=None), by, state.shadow, "shadow_ended")


def add_driving(state: State, driving: Mapping[str, Driving]) -> State:
    """Add to the records of the models with those hashes."""
    records = dict(state.records)
    for sha256, more in driving.items():
        record = state.record_of(BUNDLED) if sha256 == BUNDLED.sha256 else records.get(sha256)
        if record:
            records[sha256] = replace(record, driving=record.driving + more)
    return replace(state, records=records)


def remove(state: State, by: Cause, doomed: Collection[Version]) -> State:
    """Forget versions. The record of content that was kept out stays, so that it cannot return."""
    roles = {
        state.guarded and state.guarded.version: "is being rolled out",
        state.shadow: "is the shadow",
        state.active: "steers",
        BUNDLED: "comes with clonedrive",
    }
    for version in doomed:
        if version in roles:
            raise UserError(f"cannot remove {version.name}, as it {roles[version]}")
        state = note(state, by, version, "removed")
    versions = tuple(version for version in state.versions if version not in doomed)
    needed = {version.sha256 for version in versions}
    records = {key: kept for key, kept in state.records.items() if key in needed or kept.is_out}
    earlier = tuple(version for version in state.earlier if version not in doomed)
    return replace(state, versions=versions, records=records, earlier=earlier)


def file_seen(state: State, version: Version, refusal: str = "") -> State:
    """Note that an inbox file is dealt with, so that no replica or restart takes it again."""
    inbox = state.inbox | {version.name: InboxFile(version.sha256, refusal)}
    return replace(state, inbox=inbox, checking=None)


def files_gone(state: State, names: Collection[str]) -> State:
    inbox = {name: file for name, file in state.inbox.items() if name not in names}
    return replace(state, inbox=inbox)


def _steer_with(state: State, by: Cause, version: Version, remark: str) -> State:
    if state.active == version:
        return state
    return note(_made_active(state, version), by, version, "activated", remark)


def _made_active(state: State, version: Version) -> State:
    earlier = (*state.earlier, state.active)[-_EARLIER_KEPT:]
    return replace(_not_as_shadow(state, version), active=version, earlier=earlier)


def _go_back(state: State, by: Cause, to: Version, reason: str, trial_metres: float) -> State:
    """Go back to an earlier model, past any later ones. One that was never proven must be now."""
    words = f"{reason}; {to.name} steers again" if reason else f"{to.name} steers again"
    state = note(state, by, state.active, "rolled_back", words)
    if state.probation:
        ended = replace(state.probation, step=Step.ROLLED_BACK, reason=words)
        state = _with_rollout(state, ended)
    places = [at for at, old in enumerate(state.earlier) if old == to]
    earlier = state.earlier[: places[-1]] if places else ()
    state = replace(_not_as_shadow(state, to), active=to, earlier=earlier)
    if state.guarded and state.guarded.version.sha256 == to.sha256:
        state = _cancel_guarded(state, by, "it steers again")
    if state.record_of(to).is_trusted:
        return state
    rollout_id = f"{by.time}-{to.sha256[:SHORT_HASH]}"
    return _put_on_probation(state, Rollout(rollout_id, to, trial_metres, Step.PROBATION))


def _put_on_probation(state: State, probation: Rollout) -> State:
    state = _end_probation(state, f"{probation.version.name} replaced it")
    state = _with_rollout(state, probation)
    if probation.version == BUNDLED:  # It stays trusted, as the last resort.
        return state
    return _with_status(state, probation.version, Status.UNPROVEN)


def _end_probation(state: State, reason: str) -> State:
    if state.probation is None:
        return state
    return _with_rollout(state, replace(state.probation, step=Step.CANCELLED, reason=reason))


def _cancel_guarded(state: State, by: Cause, reason: str) -> State:
    if state.guarded is None:
        return state
    return move_rollout(state, by, replace(state.guarded, step=Step.CANCELLED, reason=reason))


def _with_rollout(state: State, rollout: Rollout) -> State:
    if not rollout.is_open:
        rollout = replace(rollout, evidence=Evidence())
    by_id = {other.id: other for other in state.rollouts} | {rollout.id: rollout}
    ended = [other for other in by_id.values() if not other.is_open]
    for forgotten in ended[:-_ENDED_ROLLOUTS_KEPT]:
        del by_id[forgotten.id]
    return replace(state, rollouts=tuple(by_id.values()))


def _with_status(state: State, version: Version, status: Status, reason: str = "") -> State:
    record = replace(state.record_of(version), status=status, reason=reason)
    return replace(state, records=state.records | {version.sha256: record})


def _not_as_shadow(state: State, version: Version) -> State:
    return replace(state, shadow=None) if state.shadow == version else state
