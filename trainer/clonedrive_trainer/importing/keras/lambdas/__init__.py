"""What a Keras Lambda layer does, read from its bytecode as data. None of it is ever run."""
