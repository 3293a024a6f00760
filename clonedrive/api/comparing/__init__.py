"""Putting models side by side."""
