"""Storing, validating and swapping models."""
