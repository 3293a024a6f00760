"""Paths, frames, recipes and recordings, in the forms that callers give them."""
