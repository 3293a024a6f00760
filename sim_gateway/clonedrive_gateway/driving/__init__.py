"""One car's way from a telemetry event to a steering command."""
