"""The loop that drives a car. Nothing here has a clock or does I/O."""
