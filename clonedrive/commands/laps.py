"""The released name of `verdicts.py`."""

from clonedrive.commands.lap_results import drive_and_tell, trials_of

__all__ = ["drive_and_tell", "trials_of"]
