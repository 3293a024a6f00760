"""Reading Keras files as data, and translating their layers to ONNX."""
