"""The search for the most cars that stay within a latency limit."""

from collections.abc import Callable

FRAMES_PER_CAR_S = 20
USUAL_MAX_P99_MS = 1000 / FRAMES_PER_CAR_S  # Each reply comes before the next frame.
MOST_CARS = 1024
_CLOSE_ENOUGH_SHARE = 0.05  # Runs differ by more than this.


def find_capacity(holds: Callable[[int], bool]) -> int:
    """Double the cars until they are too many, then bisect. Return the most that held."""
    enough = 0
    too_many = 1
    while holds(too_many):
        enough = too_many
        too_many *= 2
        if enough == MOST_CARS:
            return enough
    while too_many - enough > max(1, _CLOSE_ENOUGH_SHARE * enough):
        middle = (enough + too_many) // 2
        if holds(middle):
            enough = middle
        else:
            too_many = middle
    return enough
