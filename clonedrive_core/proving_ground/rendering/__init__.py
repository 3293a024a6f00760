"""Rendering a track as the simulator's camera sees it."""
