"""The server side of the live page."""
