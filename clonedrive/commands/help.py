"""Help in plain text. Typer's own tables cut long names short, and show types as Python does."""

import itertools
import re
from typing import Any

from typer.core import TyperCommand, TyperGroup

_LIST = re.compile(r"<list\[(\w+)\]>")


class CommandsByPurpose(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: list[Any] = list(self.commands.values())
        panels = list(dict.fromkeys(command.rich_help_panel for command in commands))
        commands.sort(key=lambda command: panels.index(command.rich_help_panel))
        for panel, members in itertools.groupby(commands, lambda command: command.rich_help_panel):
            with formatter.section(panel or "Commands"):
                formatter.write_dl([(command.name, command.help) for command in members])


class PlainCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                title = getattr(parameter, "rich_help_panel", None) or usual
                name = _LIST.sub(lambda found: f"<{found[1].lower()}>", record[0])
                sections.setdefault(title, []).append((name.replace(" range>", ">"), record[1]))
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
