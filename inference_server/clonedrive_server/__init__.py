"""The gRPC service that turns a JPEG into steering, and swaps models while it does."""
