"""Numbers as the simulator's .NET runtime writes and reads them, in the locale of the PC."""

import re
from typing import NamedTuple


class Culture(NamedTuple):
    decimal_mark: str
    group_mark: str

    def format(self, value: float) -> str:
        return f"{value:.4f}".replace(".", self.decimal_mark)

    def parse(self, text: str) -> float:
        """Parse as `float.Parse` does: group marks are skipped anywhere in the whole part."""
        group = re.escape(self.group_mark)
        decimal = re.escape(self.decimal_mark)
        if not re.fullmatch(rf"\s*[+-]?(\d[\d{group}]*)?({decimal}\d*)?([eE][+-]?\d+)?\s*", text):
            raise ValueError(f"{text!r} is not a number in this locale")
        return float(text.replace(self.group_mark, "").replace(self.decimal_mark, "."))


CULTURES = {
    "en-US": Culture(".", ","),
    **dict.fromkeys(("de-DE", "tr-TR", "pt-BR"), Culture(",", ".")),
    **dict.fromkeys(("fr-FR", "sv-SE", "ru-RU"), Culture(",", "\u00a0")),
}
