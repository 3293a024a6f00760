"""The search for the heaviest load that stays within a latency limit."""

from collections.abc import Callable

FRAMES_PER_CAR_S = 20
READINGS_PER_CAR_S = 10  # Of the road. With fewer, departures go uncounted.
USUAL_MAX_P99_MS = 1000 / FRAMES_PER_CAR_S  # Each reply comes before the next frame.
MOST_CLIENTS = 1024
MOST_CARS = 240  # A gateway takes 256, and real cars must still get in.
# Real cars cost a little more than a test's, and their frames are not evenly spread.
HEADROOM_SHARE = 0.15
_CLOSE_ENOUGH_SHARE = 0.05  # Runs differ by more than this.


def find_capacity(holds: Callable[[int], bool], most: int) -> int:
    """Double the clients until they are too many, then bisect. Return the most that held."""
    enough = 0
    too_many = 1
    while holds(too_many):
        enough = too_many
        too_many = min(2 * too_many, most)
        if enough == most:
            return enough
    while too_many - enough > max(1, _CLOSE_ENOUGH_SHARE * enough):
        middle = (enough + too_many) // 2
        if holds(middle):
            enough = middle
        else:
            too_many = middle
    return enough
