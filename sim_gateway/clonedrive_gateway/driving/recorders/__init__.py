"""What writes a car's frames to the disk: runs on request, and incidents always."""
