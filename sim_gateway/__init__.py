"""The simulator's end of the stack: Socket.IO in, two gRPC calls out, one reply back."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
