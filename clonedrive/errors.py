"""The one error of the Python interface. The lazy loader exports only from this package."""

from clonedrive_core.plumbing.errors import UserError

__all__ = ["UserError"]
