"""Hosting and calling gRPC services."""
