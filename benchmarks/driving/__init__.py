"""Cars on the road: the speed loop, the road monitor, the safety driver and takeovers."""
