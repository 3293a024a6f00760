"""All that the store knows. It is one immutable value, saved whole as `state.json`."""

import difflib
import hashlib
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from msgspec.structs import astuple

from clonedrive_core.model_file.names import normalised
from clonedrive_core.model_file.transfer import BUNDLED_NAME, OPEN_STEPS
from clonedrive_core.plumbing.errors import UserError

FORMAT_VERSION = 2
HISTORY_FORMAT_VERSION = 1
_SHORTEST_HASH = 6
_NAMES_OFFERED = 8

Sha256 = Annotated[str, Meta(pattern=r"^([0-9a-f]{64})?$")]
Amount = Annotated[float, Meta(ge=0, le=1e15)]
Count = Annotated[int, Meta(ge=0, lt=2**32)]
Source = Literal["push", "page", "folder", "start-up", "command", "rollout", "automatic"]
"""The way by which a change came. `command` is any call that names a stored model."""


class UnknownModelError(UserError):
    pass


class Cause(NamedTuple):
    """Who makes a change, and when."""

    source: Source
    time: str

    @classmethod
    def now(cls, source: Source) -> "Cause":
        return cls(source, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}")


class Version(Struct, frozen=True):
    """A model's content, under one of its names."""

    name: str
    sha256: Sha256

    @classmethod
    def of(cls, name: str, content: bytes) -> "Version":
        return cls(normalised(name), hashlib.sha256(content).hexdigest())

    def has_hash(self, start: str) -> bool:
        is_its_start = len(start) >= _SHORTEST_HASH and self.sha256.startswith(start.lower())
        return is_its_start or start == self.sha256


BUNDLED = Version(BUNDLED_NAME, sha256="")  # Never copied, so that an upgrade brings the new one.


class Driving(Struct, frozen=True):
    """How a model has driven. `DrivingReport`, in steering.proto, explains the fields."""

    metres: Amount = 0.0
    assisted_metres: Amount = 0.0
    monitored_metres: Amount = 0.0
    departures: Count = 0
    close_calls: Count = 0
    interventions: Count = 0
    takeovers: Count = 0
    frames: Annotated[int, Meta(ge=0)] = 0
    jitter: Amount = 0.0

    def __add__(self, other: "Driving") -> "Driving":
        return Driving(*map(sum, zip(astuple(self), astuple(other), strict=True)))


class Status(StrEnum):
    STORED = "stored"
    """It has never steered every car."""
    UNPROVEN = "unproven"
    """It is on probation, or was replaced before that ended."""
    PASSED = "passed"
    UNGUARDED = "unguarded"
    """A person let it steer with no probation."""
    KEPT_OUT = "kept_out"
    """It failed, or drove worse than the model that it replaced."""
    ROLLED_BACK = "rolled_back"
    """A person did that."""
    RECOVERED = "recovered"
    """Its file outlived its record, so it may have been kept out."""


class Record(Struct, frozen=True):
    """What is known of one content, whatever its names."""

    size_bytes: Count = 0
    added: str = ""
    source: str = ""
    parent: str = ""
    status: Status = Status.STORED
    reason: str = ""
    driving: Driving = Driving()

    @property
    def is_trusted(self) -> bool:
        return self.status in (Status.PASSED, Status.UNGUARDED)

    @property
    def is_out(self) -> bool:
        return self.status in (Status.KEPT_OUT, Status.ROLLED_BACK)


class Step(StrEnum):
    SHADOW = "shadow"
    """It sees live frames, and does not steer."""
    TRIAL = "trial"
    """It steers one car, with the safety driver behind it."""
    PROBATION = "probation"
    """It steers every car, with the safety driver behind it."""
    PROMOTED = "promoted"
    REFUSED = "refused"
    """It failed in the shadow."""
    ROLLED_BACK = "rolled_back"
    CANCELLED = "cancelled"
    """A person made another change, or its server stopped."""


class Evidence(Struct, frozen=True):
    """What has been seen of a model in its rollout."""

    failure: str = ""
    shadow_frames: Count = 0
    astray_frames: Count = 0
    """Those of them on which it steered far from what the road needs."""
    cars: dict[str, Driving] = {}
    """How it drove each car."""
    sightings: dict[str, Count] = {}
    """For every car, whoever steers it, a count that grows while it is seen to drive."""


class Rollout(Struct, frozen=True):
    """A model's way to being trusted. A plain probation begins at that step."""

    id: str
    version: Version
    trial_metres: Annotated[float, Meta(ge=1, le=1e6)]
    step: Step
    reason: str = ""
    trial_car: str = ""
    evidence: Evidence = Evidence()

    @property
    def is_open(self) -> bool:
        return self.step in OPEN_STEPS


class InboxFile(Struct, frozen=True):
    """A file in the store's folder that has been dealt with."""

    sha256: Sha256
    refusal: str = ""


class Change(Struct, frozen=True):
    """One entry of the history. models.proto lists the outcomes."""

    time: str
    model: str
    sha256: str
    source: str
    outcome: str
    reason: str

    def __post_init__(self) -> None:
        datetime.fromisoformat(self.time)


class History(Struct, frozen=True):
    format_version: int = HISTORY_FORMAT_VERSION
    entries: tuple[Change, ...] = ()


_BUNDLED_RECORD = Record(status=Status.UNGUARDED, reason="it comes with clonedrive")


class State(Struct, frozen=True):
    format_version: int = FORMAT_VERSION
    versions: tuple[Version, ...] = (BUNDLED,)
    """In the order that they came."""
    records: dict[Sha256, Record] = {}
    active: Version = BUNDLED
    earlier: tuple[Version, ...] = ()
    """The models that were active before, oldest first."""
    shadow: Version | None = None
    rollouts: tuple[Rollout, ...] = ()
    """Oldest first. At most two are open: the active model's probation, and a guarded one."""
    inbox: dict[str, InboxFile] = {}
    checking: Version | None = None
    """The file that a server is checking. If that kills the server, the next one finds it here."""
    started_with: Sha256 | None = None
    """The model that `serve MODEL` last named. To name it again is a restart, and no choice."""
    changes: History = History()

    def record_of(self, version: Version) -> Record:
        return self.records.get(version.sha256) or (
            _BUNDLED_RECORD if version == BUNDLED else Record()
        )

    @property
    def probation(self) -> Rollout | None:
        return self._rollout_in(Step.PROBATION)

    @property
    def guarded(self) -> Rollout | None:
        """The rollout whose model is in the shadow or on trial, and not yet active."""
        return self._rollout_in(Step.SHADOW, Step.TRIAL)

    @property
    def previous(self) -> Version | None:
        """Where a person's rollback goes."""
        return next((old for old in reversed(self.earlier) if not self._is_kept_out(old)), None)

    @property
    def fallback(self) -> Version | None:
        """Where an automatic rollback goes. The bundled model is the last resort."""
        others = (old for old in (*reversed(self.earlier), BUNDLED) if not self._is_kept_out(old))
        return next((old for old in others if old.sha256 != self.active.sha256), None)

    def baseline_for(self, version: Version) -> Driving:
        """Return the driving of the latest trusted model that this one would replace."""
        for old in (self.active, *reversed(self.earlier)):
            if old.sha256 != version.sha256 and self.record_of(old).is_trusted:
                return self.record_of(old).driving
        return Driving()

    def find(self, name: str) -> Version:
        """Return a name's latest version that was not kept out, or the one with that hash."""
        name = normalised(name)
        for spelling in (name, name.removesuffix(".onnx")):
            if named := [version for version in self.versions if version.name == spelling]:
                let_in = [version for version in named if not self.record_of(version).is_out]
                return (let_in or named)[-1]
        hashed = {found.sha256: found for found in self.versions if name and found.has_hash(name)}
        if len(hashed) > 1:
            raise UnknownModelError(f"several models' hashes begin with {name}; give more of it")
        if hashed:
            return hashed.popitem()[1]
        if refusal := self.inbox.get(name, InboxFile("")).refusal:
            raise UnknownModelError(f"the file {name}.onnx was refused: {refusal}")
        raise UnknownModelError(f"no model named {name[:60]!r}; {self._names_near(name)}")

    def _names_near(self, name: str) -> str:
        names = sorted({version.name for version in self.versions})
        if len(names) <= _NAMES_OFFERED:
            return f"the store has: {', '.join(names)}"
        nearest = difflib.get_close_matches(name[:100], names, n=3, cutoff=0)
        return f"of the store's {len(names):,}, the nearest are: {', '.join(nearest)}"

    def _rollout_in(self, *steps: Step) -> Rollout | None:
        return next((rollout for rollout in self.rollouts if rollout.step in steps), None)

    def _is_kept_out(self, version: Version) -> bool:
        return self.record_of(version).status is Status.KEPT_OUT
