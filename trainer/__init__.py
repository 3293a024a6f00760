"""From recordings, or from a Keras file, to a model file."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
