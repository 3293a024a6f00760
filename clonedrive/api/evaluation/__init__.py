"""Evaluating one model or a whole class, by laps or by replay."""
