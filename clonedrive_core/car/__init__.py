"""The simulator's car: its constants, its time and its lag."""
