"""The one kind of error that is the user's to fix."""


class UserError(Exception):
    """Its message names the cause, and is shown as one line in place of a traceback."""


def one_line(error: object, limit: int = 400) -> str:
    """Flatten a message from a library or a stranger, so that it cannot forge a line of the log."""
    text = " ".join(str(error).split())
    text = "".join(char if char.isprintable() else "?" for char in text[: limit + 1])
    return text if len(text) <= limit else text[:limit] + "..."
