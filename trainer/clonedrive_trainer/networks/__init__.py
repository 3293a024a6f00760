"""The trainable torch networks, and their export to ONNX."""
