"""From another framework's network to a model file, with neither TensorFlow nor torch."""
