"""Incidents: the seconds around a mishap, each kept as a small recording."""
