"""Parsing a script's files, within limits."""

import ast
import warnings
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import read_text
from clonedrive_trainer.importing.scripts.values import Line, ScriptError

MAX_SCRIPT_BYTES = 1 << 18  # Fifty times the usual drive.py.
_LONGEST_CODE = 70


class Sources:
    """A script's files. Each is parsed once."""

    def __init__(self) -> None:
        self._trees: dict[Path, ast.Module] = {}
        self._lines: dict[Path, list[str]] = {}

    def tree_of(self, file: Path) -> ast.Module:
        if file not in self._trees:
            try:
                text = read_text(file, MAX_SCRIPT_BYTES)
                with warnings.catch_warnings(action="ignore"):  # As of a stray backslash.
                    self._trees[file] = ast.parse(text)
            except SyntaxError as error:
                is_old = "Missing parentheses" in error.msg or "must be parenthesized" in error.msg
                cause = "it is Python 2" if is_old else f"it does not parse: {error.msg}"
                raise ScriptError(f"{file.name}:{error.lineno}: {cause}") from error
            except (RecursionError, MemoryError) as error:
                raise ScriptError(f"{file.name} nests too deeply") from error
            except (UserError, ValueError) as error:
                raise ScriptError(one_line(error)) from error
            self._lines[file] = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        return self._trees[file]

    def line(self, file: Path, node: ast.expr | ast.stmt) -> Line:
        code = self._lines[file][node.lineno - 1].strip()
        return Line(file, node.lineno, code[:_LONGEST_CODE])


def module_file(name: str, folders: list[Path]) -> Path | None:
    """Return the file, or else the folder, that a dotted name stands for."""
    for folder in folders:
        path = folder.joinpath(*filter(None, name.split(".")))
        for candidate in (path.with_name(f"{path.name}.py"), path / "__init__.py"):
            if candidate.is_file():
                return candidate
        if path.is_dir() and any(path.glob("*.py")):
            return path
    return None
