"""Building and taking apart ONNX graphs, without torch."""
