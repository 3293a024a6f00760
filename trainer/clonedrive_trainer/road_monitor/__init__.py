"""Training the road monitor. docs/road-monitor.md is its model card."""
