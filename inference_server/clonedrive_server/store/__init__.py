"""The store of versions: its state, the pure functions that change it, and its files."""
