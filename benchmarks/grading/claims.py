"""Our grades beside what the authors of public models saw in the real simulator."""

import csv
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple, cast

import cv2

import clonedrive
from benchmarks import harness
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.proving_ground.laps.grading import GRADES
from clonedrive_core.proving_ground.track.layout import Kind

FOLDER = harness.RECORDINGS.parent / "claims"


class Claim(NamedTuple):
    model: str
    track: Kind
    speed_mph: float
    author_says: str


class Finding(NamedTuple):
    grade: str
    departures: int
    retests: str


def read_claims() -> list[Claim]:
    with (FOLDER / "claims.csv").open(encoding="utf-8", newline="") as table:
        return [
            Claim(row["model"], cast("Kind", row["track"]), float(row["mph"]), row["author_says"])
            for row in csv.DictReader(table)
        ]


def judge(claim: Claim) -> Finding:
    cv2.setNumThreads(1)
    lap = clonedrive.lap(
        FOLDER / claim.model, claim.track, speed_mph=claim.speed_mph, diagnose=False
    )
    retests = (
        f"{retest.place.metres:.0f} m ({retest.times_lost}/{retest.tries})"
        for retest in lap.retests
    )
    return Finding(lap.grade, len(lap.departures), ", ".join(retests))


def main() -> None:
    claims = read_claims()
    with ProcessPoolExecutor(usable_cores()) as pool:
        findings = dict(zip(claims, pool.map(judge, claims), strict=True))
    harness.print_table(
        ("model", "track", "mph", "author says", "grade", "departures", "lost when driven again"),
        ((*claim, *finding) for claim, finding in findings.items()),
    )
    rows = []
    for says, track in dict.fromkeys((claim.author_says, claim.track) for claim in claims):
        found = [
            findings[claim] for claim in claims if (claim.author_says, claim.track) == (says, track)
        ]
        grades = Counter(finding.grade for finding in found)
        departures = sum(finding.departures for finding in found)
        rows.append((says, track, *(grades[grade] for grade in GRADES), departures))
    harness.print_table(("author says", "track", *GRADES, "departures"), rows)


if __name__ == "__main__":
    main()
