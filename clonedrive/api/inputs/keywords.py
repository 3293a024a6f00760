"""Refusing a mistyped keyword, which `**import_flags` would otherwise swallow."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.flags import FLAG_NAMES

IMPORT_KEYWORDS = (*FLAG_NAMES, "script", "no_script", "project", "recording", "track", "layout")


def check_keywords(import_flags: Mapping[str, object], function: Callable[..., object]) -> None:
    """Raise `UserError` for one that is neither the function's own nor `import_model`'s."""
    own = [name for name in inspect.signature(function).parameters if name != "import_flags"]
    for name in import_flags.keys() - set(IMPORT_KEYWORDS):
        hint = _nearest(name, own) or _nearest(name, IMPORT_KEYWORDS)
        advice = f"did you mean {hint}?" if hint else f"it takes {', '.join(own)}"
        raise UserError(f"{function.__name__}() has no keyword {name}; {advice}")


def _nearest(name: str, known: Iterable[str]) -> str:
    return "".join(difflib.get_close_matches(name, list(known), n=1))
