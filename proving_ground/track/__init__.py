"""The built-in track: a headless stand-in for the simulator, with its camera and its car."""
