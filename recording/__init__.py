"""The simulator's recordings (driving_log.csv and IMG/), and the camera that took them."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
