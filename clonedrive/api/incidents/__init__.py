"""Listing incidents, reporting on one, and replaying models through them."""
