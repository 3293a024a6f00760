"""The geometry of the built-in tracks: centre line, width and height."""
