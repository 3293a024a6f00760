"""Who may change things: anyone on loopback, and beyond it whoever holds the token."""

import hmac
import secrets
from dataclasses import dataclass
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text, replacing
from clonedrive_core.plumbing.flags import AccessFlags
from clonedrive_core.plumbing.network import is_loopback


class NotAllowedError(UserError):
    pass


@dataclass(frozen=True)
class Access:
    host: str
    """Where the service listens. The caller's address proves nothing behind a port mapping."""
    token: str | None = None

    @classmethod
    def of(cls, flags: AccessFlags) -> "Access":
        return cls(flags.host, resolve_token(flags.token, flags.token_file, create=True))

    @property
    def needs_token(self) -> bool:
        return bool(self.token) or not is_loopback(self.host)

    def allows(self, authorization: str | None) -> bool:
        if not self.token:
            return not self.needs_token
        offered = (authorization or "").encode(errors="replace")
        return hmac.compare_digest(offered, f"Bearer {self.token}".encode())

    def check(self, authorization: str | None) -> None:
        if self.allows(authorization):
            return
        if not self.token:
            raise NotAllowedError(
                "beyond loopback, changes need a token: start the service with --token"
            )
        raise NotAllowedError(
            "this change needs the token (--token), and it is missing or wrong. Under Compose,"
            " `docker compose exec gateway cat /secrets/token` prints it"
        )


def resolve_token(token: str | None, token_file: Path | None, create: bool = False) -> str | None:
    """The token given, or else the file's. Services that share the file share the token."""
    if not token and token_file is not None:
        if create and not token_file.exists():
            _create_token(token_file)
        token = read_text(token_file).strip()
        if not token:
            raise UserError(f"{token_file} is empty; put a token in it, or delete it")
    if token and not (token.isascii() and token.isprintable()):
        raise UserError("a token must be printable ASCII")
    return token or None


def write_token(path: Path, token: str) -> None:
    with replacing(path) as scratch:
        scratch.chmod(0o600)
        scratch.write_text(token + "\n")


def _create_token(path: Path) -> None:
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if not path.exists():
            write_token(path, secrets.token_hex(24))
