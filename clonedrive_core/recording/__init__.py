"""The simulator's recordings (driving_log.csv and IMG/), and the camera that took them."""
