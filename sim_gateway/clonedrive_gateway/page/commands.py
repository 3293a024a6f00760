"""The commands that the live page shows. Each must work as it stands, from any folder."""

from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.plumbing.shell import command_line, our_command

_IN_COMPOSE = ("docker", "compose", "--project-name", "clonedrive")


@dataclass(frozen=True)
class PageCommands:
    server: str = ""
    tls_ca: Path | None = None
    token_file: Path | None = None
    has_token: bool = False

    def car(self, gateway: str) -> str:
        return our_command("car", "--gateway", gateway, "--track", "lake")

    def push(self) -> str:
        return our_command("models", "push", "FILE", *self._reaching())

    def learn(self, run: Path) -> str:
        return our_command("learn", run.absolute(), *self._reaching())

    def evaluate(self, incident: Path) -> str:
        return our_command("evaluate", "bundled", incident.absolute())

    def _reaching(self) -> list[object]:
        """The flags that reach this gateway's own inference server. The token is never shown."""
        flags: list[object] = ["--server", self.server]
        if self.tls_ca:
            flags += ["--tls-ca", self.tls_ca.absolute()]
        if self.token_file:
            flags += ["--token-file", self.token_file.absolute()]
        elif self.has_token:
            flags += ["--token", "TOKEN"]
        return flags


class ComposeCommands(PageCommands):
    """The runs and the token are in volumes, so these run in the containers too.

    Those that start a container need the folder of docker-compose.yml.
    """

    def car(self, gateway: str) -> str:
        return command_line([*_IN_COMPOSE, "exec", "gateway", "clonedrive", "car", "--track=lake"])

    def push(self) -> str:
        return command_line(["docker", "compose", "run", "--rm", "cli", "models", "push", "FILE"])

    def learn(self, run: Path) -> str:
        return command_line(["docker", "compose", "run", "--rm", "trainer", "learn", run])

    def evaluate(self, incident: Path) -> str:
        return command_line(
            ["docker", "compose", "run", "--rm", "cli", "evaluate", "bundled", incident]
        )
