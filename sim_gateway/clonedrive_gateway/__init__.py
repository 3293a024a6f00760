"""The simulator's end of the stack: Socket.IO in, two gRPC calls out, one reply back."""
