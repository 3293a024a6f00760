"""A simulated car on a built-in track, and the policies that drive it."""
