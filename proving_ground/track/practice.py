"""The released name of `lessons.py`."""

from proving_ground.simulation.synthetic_data import as_recording, posed_frames

__all__ = ["as_recording", "posed_frames"]
