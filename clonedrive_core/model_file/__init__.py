"""The ONNX model file: its contract, its metadata, and running it."""
