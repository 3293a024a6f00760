"""The gRPC service that turns a JPEG into steering, and swaps models while it does."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
