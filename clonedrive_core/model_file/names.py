"""What a stored model may be called. A name must also do as a file's, on any system."""

import re
import unicodedata

from clonedrive_core.model_file.transfer import BUNDLED_NAME
from clonedrive_core.plumbing.errors import UserError

_PUNCTUATION = " .+()=,@-"  # Anywhere but first.
_LONGEST_NAME = 100
_LONGEST_NAME_BYTES = 240
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


def normalised(name: str) -> str:
    """Spell a name one way: macOS may write an accent as a mark apart."""
    return unicodedata.normalize("NFC", name)


def cleaned(text: str) -> str:
    """Replace or strip whatever a name cannot hold."""
    fit = "".join(char if _is_allowed(char) else "_" for char in normalised(text))
    return fit.lstrip(_PUNCTUATION).rstrip(" .")


def check_name(name: str) -> None:
    is_too_long = (
        len(name) > _LONGEST_NAME or len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES
    )
    if not name or cleaned(name) != name or _WINDOWS_DEVICES.fullmatch(name) or is_too_long:
        raise UserError(
            f"{name[:60]!r} cannot name a model: use up to {_LONGEST_NAME} letters, digits, spaces,"
            " dots, dashes and underscores"
        )
    if name == BUNDLED_NAME:
        raise UserError(f"the name {name!r} is taken by the model that ships with clonedrive")


def _is_allowed(char: str) -> bool:
    """Many scripts write their vowels as marks, which are no letters to Python."""
    return unicodedata.category(char)[0] in "LMN" or char in f"_{_PUNCTUATION}"
