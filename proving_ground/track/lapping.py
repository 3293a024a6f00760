"""The released name of `through_gateway.py`."""

from proving_ground.simulation.through_gateway import drive_laps

__all__ = ["drive_laps"]
