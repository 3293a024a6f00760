"""What every package needs: errors, files, logging, ports, shutdown and gRPC hosting."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
