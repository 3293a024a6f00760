"""The functions behind both the commands and the Python interface."""
