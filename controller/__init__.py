"""Speed control: identify the car, tune a PI loop for it, and serve the loop over gRPC."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
