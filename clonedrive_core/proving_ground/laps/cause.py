"""Why a model fails a lap, and what cures it. `diagnosis` finds these."""

from typing import Literal, NamedTuple

CauseKind = Literal["preprocessing", "timid", "bias", "weaving", "place", "blind", "other_track"]


class Cause(NamedTuple):
    kind: CauseKind
    evidence: str
    cure: str
    command: str = ""
    """What to type to apply the cure. Empty for a function or a script, which only you can edit."""

    def __str__(self) -> str:
        words = f"{self.evidence} {self.cure}"
        return f"{words} Run: {self.command}" if self.command else words
