"""`inspect MODEL`."""

from collections.abc import Iterator, Mapping
from typing import Any

from clonedrive.api.model_facts import BEGAN_AS_BUNDLED, ModelFacts
from clonedrive.output import print_facts, print_table
from clonedrive_trainer.reports.graph_layers import LAYER_HEADINGS

_SHORT_HASH = 12
_LISTED_ELSEWHERE = ("layers", "label_checks", "parameters", "started_from", "format_version")


def print_model(facts: ModelFacts) -> None:
    ancestors = (
        f"{parent['name']} ({parent['sha256'][:_SHORT_HASH]})" for parent in facts["ancestry"]
    )
    overview = {
        "model": facts["model"],
        "size": f"{facts['size_bytes'] / 1e6:.2f} MB, {facts['parameters']} parameters",
        "preprocessing": facts["preprocessing"],
        "imported from": facts["imported_from"],
        "started from": facts["started_from"] or ("scratch" if facts["data"] else None),
        "ancestry": ", which came from ".join(ancestors),
    }
    print_facts({name: value for name, value in overview.items() if value})
    if facts["began_as_bundled"]:
        print(f"\n{BEGAN_AS_BUNDLED}")
    print()
    print_table(LAYER_HEADINGS, (list(layer.values()) for layer in facts["layers"]))
    parts = {"recipe": facts["recipe"], "data": facts["data"], "scores": facts["scores"]}
    for title, values in parts.items():
        if values:
            print()
            print_table((title, ""), _rows(values))


def _rows(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if name not in _LISTED_ELSEWHERE:
            yield name, _in_words(value)


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {words}" for name, words in _rows(value))
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
