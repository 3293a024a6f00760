"""The errors that every package shares."""


class UserError(Exception):
    """The user's to fix. Its message names the cause, and is shown in place of a traceback."""


class FrameFault(Exception):
    """Why a frame got no proper answer. The cause is one word, fit to be a metric's label."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def one_line(error: object, limit: int = 400) -> str:
    """Flatten a message from a library or a stranger, so that it cannot forge a line of the log."""
    text = " ".join(str(error).split())
    text = "".join(char if char.isprintable() else "?" for char in text[: limit + 1])
    return text if len(text) <= limit else text[:limit] + "..."
