"""Each change to the store's state, with its entry in the history. They do no I/O."""

from clonedrive_core.plumbing.errors import UserError
from clonedrive_server.models.history import Source
from clonedrive_server.models.rollout import Rollout, Step
from clonedrive_server.models.store import State, Version


def activate(state: State, version: Version, source: Source, note: str = "") -> None:
    is_by_hand = version == state.candidate
    end_rollout(state, source, f"{'it' if is_by_hand else version.name} was activated by hand")
    if state.active != version:
        state.record(version, source, "activated", note)
        _steer_with(state, version)


def shadow(state: State, version: Version, source: Source) -> None:
    if version == state.active:
        raise UserError(f"{version.name} steers already, so it cannot be the shadow too")
    end_rollout(state, source, f"{version.name} was made the shadow")
    state.shadow = version
    state.record(version, source, "shadow")


def end_shadow(state: State, source: Source) -> None:
    if state.shadow:
        state.record(state.shadow, source, "shadow_ended")
    state.shadow = None


def roll_back(state: State, to: Version, source: Source, reason: str = "") -> None:
    """Go back to an earlier model, past any later ones."""
    words = f"{reason}; {to.name} steers again" if reason else f"{to.name} steers again"
    state.record(state.active, source, "rolled_back", words)
    state.rolled_back[state.active.sha256] = source
    while state.history.pop() != to:
        pass
    state.active = to
    if state.shadow == to:
        state.shadow = None


def begin_rollout(state: State, rollout: Rollout, source: Source) -> None:
    end_rollout(state, source, f"a rollout of {rollout.model} began")
    state.rollout = rollout
    version = Version(rollout.model, rollout.sha256)
    if state.shadow == version:
        state.shadow = None
    state.record(version, source, Step.SHADOW, "a guarded rollout began")


def move_rollout(state: State, step: Step, reason: str, source: Source = "rollout") -> None:
    """Save the open rollout's step, which `next_step` chose, and act on it."""
    version = state.candidate
    if not (state.rollout and version):
        return
    if step is not state.rollout.step:
        state.record(version, source, step, reason)
    state.rollout.step = step
    state.rollout.reason = reason
    if step is Step.PROMOTED:
        _steer_with(state, version)
    elif step in (Step.REFUSED, Step.ROLLED_BACK):
        state.rolled_back[version.sha256] = source


def end_rollout(state: State, source: Source, reason: str) -> None:
    move_rollout(state, Step.CANCELLED, reason, source)


def forget(state: State, name: str, sha256: str, source: Source) -> None:
    """Forget every model of that name, unless one is in use."""
    roles = ("steers", "is the shadow", "is being rolled out")
    for version, role in zip(state.in_use, roles, strict=True):
        if version and version.name == name:
            raise UserError(f"cannot remove {name}, as it {role}")
    state.history = [version for version in state.history if version.name != name]
    state.seen.pop(name, None)
    state.refusals.pop(name, None)
    state.record(Version(name, sha256), source, "removed")


def _steer_with(state: State, version: Version) -> None:
    if state.active != version:
        state.history.append(state.active)
    state.active = version
    state.rolled_back.pop(version.sha256, None)
    if state.shadow == version:
        state.shadow = None
