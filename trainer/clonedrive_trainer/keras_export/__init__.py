"""From a model file to a Keras file, with no Keras."""
