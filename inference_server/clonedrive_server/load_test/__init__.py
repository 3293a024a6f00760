"""Latency under load, against the server or through the gateway."""
