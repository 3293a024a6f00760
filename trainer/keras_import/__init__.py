"""Keras and ONNX networks to model files, with neither TensorFlow nor torch."""
