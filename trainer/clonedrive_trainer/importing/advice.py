"""What a refusal to import suggests instead."""

_CONNECT = "start your own drive.py, and run `clonedrive evaluate --connect 127.0.0.1:4567`"
BY_SCRIPT = f"To judge it as it is, {_CONNECT}"
BY_ONNX = (
    f"export it to ONNX with the few lines in docs/importing.md, and import that. Or {_CONNECT}"
)
