"""Scoring a trained network, and comparing it with another model."""
