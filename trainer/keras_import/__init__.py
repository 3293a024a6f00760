"""Keras 1, 2 and 3 files to ONNX, with neither TensorFlow nor torch."""
