"""What each system needs installed, and run.py's installer."""
