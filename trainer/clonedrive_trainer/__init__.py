"""From recordings, or from a Keras file, to a model file."""
