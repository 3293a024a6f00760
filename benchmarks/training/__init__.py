"""Training: its speed, and what the recipes and practice give."""
