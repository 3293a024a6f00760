"""Reading what a user's drive.py does to each frame. It is parsed and followed, and never run."""
