"""Numbers in sentences."""


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "1 departure" and "1,200 departures"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"
