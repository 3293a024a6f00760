"""What every package needs: errors, files, logging, ports, shutdown and gRPC hosting."""
