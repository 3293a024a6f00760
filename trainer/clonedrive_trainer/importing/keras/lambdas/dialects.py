"""How each Python spells the few instructions that straight-line code needs.

Marshalled code does not say which Python wrote it, so each of these is tried.
"""

from collections.abc import Iterator
from typing import NamedTuple

_FIRST_WITH_ARGUMENT = 90  # Up to Python 3.5.


class Dialect(NamedTuple):
    version: tuple[int, int]
    """The first to which it applies."""
    header_fields: int
    operations: dict[int, str]

    def instructions(self, code: bytes) -> Iterator[tuple[str, int]]:
        at = 0
        while at < len(code):
            is_old = self.version < (3, 6)
            size = (3 if code[at] >= _FIRST_WITH_ARGUMENT else 1) if is_old else 2
            if code[at] not in self.operations:
                raise LookupError("no such instruction")
            yield self.operations[code[at]], int.from_bytes(code[at + 1 : at + size], "little")
            at += size


def _table(spelt: str) -> dict[int, str]:
    """Parse `name=number,number name=number`."""
    pairs = (entry.split("=") for entry in spelt.split())
    return {int(number): name for name, numbers in pairs for number in numbers.split(",")}


_UP_TO_3_12 = """
    local=124 constant=100 store=125 global=116 attribute=106 negate=11 tuple=102,103 slice=133
    index=25 import=108 import_from=109 pop=1 return=83 extend=162 unpack=92
"""
_UP_TO_3_10 = _UP_TO_3_12 + "skip=9 free=136 +=23,55 -=24,56 *=20,57 /=27,29 "
_FIRST = _table(_UP_TO_3_10 + "call_with_pairs=131")
_WORDS = _table(_UP_TO_3_10 + "method=160 call=131,161 call_with_keywords=141")
_CACHED = _UP_TO_3_12 + "local=137 operator=122 keywords=172 call=171 skip=0,2,9,149,151 "
_3_13 = """
    local=84,85 two_locals=88 store=110 store_then_local=111 constant=83 global=91 attribute=82
    operator=45 negate=42 tuple=47,52 extend=81 slice=50 index=5 call=53 call_with_keywords=57
    import=75 import_from=74 pop=32 return=36 unpack=117 two_stores=112 skip=0,30,34,62,149
"""
_3_14 = """
    local=83,84,86 two_locals=87,89 store=112 store_then_local=113 constant=82 integer=94 global=92
    attribute=80 operator=44 negate=41 tuple=46,51 extend=79 slice=49 call=52 call_with_keywords=55
    import=73 import_from=72 pop=31 return=35 unpack=119 two_stores=114 skip=0,27,33,60,128
"""
DIALECTS = (
    Dialect((2, 7), 4, _FIRST | _table("old_divide=21,58")),
    Dialect((3, 4), 5, _FIRST),
    Dialect((3, 6), 5, _WORDS),
    Dialect((3, 8), 6, _WORDS),
    Dialect((3, 11), 5, _table(_CACHED + "method=160 skip=166")),
    Dialect((3, 12), 5, _table(_CACHED)),
    Dialect((3, 13), 5, _table(_3_13)),
    Dialect((3, 14), 5, _table(_3_14)),
)
# The argument of `operator`, plain and in place.
OPERATORS = _table("+=0,13 -=10,23 *=5,18 /=11,24 index=26")
