"""Commands for a user to paste. A name in one must stay text, whatever it holds."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

INVOCATION_VARIABLE = "CLONEDRIVE_INVOCATION"
"""How the user starts us, if not as `clonedrive`. run.py and Compose set it."""
_PLAIN_ON_WINDOWS = re.compile(r"[\w./:\\=+-]+")
_ACTS_INSIDE_DOUBLE_QUOTES = re.compile(r'["$`%!]')


def command_line(words: Iterable[object], on_windows: bool = sys.platform == "win32") -> str:
    quote = _quoted_for_windows if on_windows else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def _quoted_for_windows(word: str) -> str:
    """Double quotes suit both cmd and PowerShell. Where they would not do, it is PowerShell's."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    if not _ACTS_INSIDE_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    return "'" + word.replace("'", "''") + "'"


def our_command(*arguments: object) -> str:
    """Return a command of ours, beginning as the user began this one."""
    return f"{_invocation()} {command_line(arguments)}"


def as_invoked(message: str) -> str:
    """Do the same for each command that a message names in backticks, as another process's may."""
    return message.replace("`clonedrive ", f"`{_invocation()} ")


def note_invocation() -> None:
    """If `clonedrive` would not be found, take the way that this process was started."""
    if not (os.environ.get(INVOCATION_VARIABLE) or shutil.which("clonedrive")):
        is_a_module = Path(sys.argv[0]).name == "__main__.py"
        words = [sys.orig_argv[0], "-m", "clonedrive"] if is_a_module else sys.argv[:1]
        os.environ[INVOCATION_VARIABLE] = command_line(words)


def _invocation() -> str:
    return os.environ.get(INVOCATION_VARIABLE) or "clonedrive"
