"""Keeping every released module and name importable from where it was."""
