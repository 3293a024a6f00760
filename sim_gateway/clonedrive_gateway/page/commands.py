"""The commands that the live page shows. Each must work as it stands, from any folder."""

from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.plumbing.network import INFERENCE_PORT, LOOPBACK
from clonedrive_core.plumbing.shell import command_line

_IN_COMPOSE = ("docker", "compose", "--project-name", "clonedrive")


@dataclass(frozen=True)
class PageCommands:
    server: str = f"{LOOPBACK}:{INFERENCE_PORT}"
    tls_ca: Path | None = None

    def car(self, gateway: str) -> str:
        return command_line(["clonedrive", "car", "--gateway", gateway, "--track", "lake"])

    def push(self, token: str | None) -> str:
        return command_line(["clonedrive", "models", "push", "FILE", *self._reaching(token)])

    def learn(self, run: Path, token: str | None) -> str:
        return command_line(["clonedrive", "learn", run.absolute(), *self._reaching(token)])

    def _reaching(self, token: str | None) -> list[object]:
        """The flags that reach this gateway's own inference server."""
        flags: list[object] = ["--server", self.server]
        if self.tls_ca:
            flags += ["--tls-ca", self.tls_ca.absolute()]
        if token:
            flags += ["--token", token]
        return flags


class ComposeCommands(PageCommands):
    """The runs and the token are in volumes, so these run in the containers too.

    Those that start a container need the folder of docker-compose.yml.
    """

    def car(self, gateway: str) -> str:
        return command_line([*_IN_COMPOSE, "exec", "gateway", "clonedrive", "car", "--track=lake"])

    def push(self, token: str | None) -> str:
        return command_line(["docker", "compose", "run", "--rm", "cli", "models", "push", "FILE"])

    def learn(self, run: Path, token: str | None) -> str:
        return command_line(["docker", "compose", "run", "--rm", "trainer", "learn", run])
