"""The ONNX model file: its contract, its metadata, and running it."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
