"""Who steers a car at each frame."""

from typing import Literal

Authority = Literal["person", "safety_driver", "model", "fail_safe"]


def choose_driver(
    by_person: float | None, by_safety_driver: float | None, by_model: float | None
) -> tuple[Authority, float | None]:
    """Return the first in rank that has a command, and that command. The fail-safe has none yet."""
    ranked: dict[Authority, float | None] = {
        "person": by_person,
        "safety_driver": by_safety_driver,
        "model": by_model,
    }
    return next((pair for pair in ranked.items() if pair[1] is not None), ("fail_safe", None))
