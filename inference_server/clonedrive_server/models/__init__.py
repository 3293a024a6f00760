"""Models in memory: validating, loading and placing them, and giving each its role."""
