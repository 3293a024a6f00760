"""What the gateway makes of the road monitor's readings. Nothing here has a clock or does I/O."""
