"""Identifying a plant, and judging a loop on it."""
