"""What the `models` commands print of the store."""

from collections.abc import Iterator
from typing import Any

from clonedrive.output import print_table, warn
from clonedrive_core.model_file.transfer import OPEN_STEPS, SHORT_HASH
from clonedrive_core.plumbing.errors import one_line
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.shell import our_command

_HEADINGS = ("model", "hash", "size", "came", "km", "departures", "interventions", "state")
_ROLES = {"candidate": "rolling out"}
_LONGEST_LINE = 1000


def print_catalogue(catalogue: dict[str, Any]) -> None:
    refused = [
        (model["name"], *[""] * (len(_HEADINGS) - 2), f"file refused: {model['refusal']}")
        for model in catalogue["models"]
        if model["refusal"]
    ]
    print_table(
        _HEADINGS, [*(_row(version, catalogue) for version in catalogue["versions"]), *refused]
    )
    for line in _remarks(catalogue):
        print(one_line(line, _LONGEST_LINE))
    warn(filter(None, [catalogue["failure"]]))
    if catalogue["store_fault"]:
        warn([f"the store cannot save changes: {catalogue['store_fault']}"])


def rollout_in_words(rollout: dict[str, Any]) -> str:
    return f"{rollout['model']}: {rollout['step'].replace('_', ' ')}: {rollout['reason']}"


def _row(version: dict[str, Any], catalogue: dict[str, Any]) -> tuple[object, ...]:
    role = _ROLES.get(version["role"], version["role"])
    if role == "active":
        role = f"active, on {catalogue['device']}"
    status = ": ".join(filter(None, [version["status"].replace("_", " "), version["reason"]]))
    came = f"{version['added'][:10]} {version['source']}"
    if version["parent"]:
        came += f", from {version['parent']}"
    return (
        version["name"],
        version["sha256"][:SHORT_HASH],
        f"{version['size_bytes'] / MEGABYTE:.1f} MB",
        came,
        f"{version['metres'] / 1000:.2f}",
        version["departures"],
        version["interventions"],
        "; ".join(filter(None, [role, status])),
    )


def _remarks(catalogue: dict[str, Any]) -> Iterator[str]:
    if catalogue["device_note"]:
        yield f"{catalogue['active']} runs on {catalogue['device']}: {catalogue['device_note']}"
    for rollout in catalogue["rollouts"]:
        if rollout["step"] in OPEN_STEPS:
            yield rollout_in_words(rollout)
        if rollout["step"] == "probation" and catalogue["road_monitor"] == "on":
            yield f"The safety driver helps it until then. To see it alone: {_insisting(rollout)}"
    kept_out = [version for version in catalogue["versions"] if version["status"] == "kept_out"]
    if kept_out:
        yield f"To insist on {kept_out[-1]['name']}, which was kept out: {_insisting(kept_out[-1])}"


def _insisting(model: dict[str, Any]) -> str:
    return our_command(
        "models", "activate", model["sha256"][:SHORT_HASH] or "bundled", "--unguarded"
    )
