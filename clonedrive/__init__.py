"""The command line and the local supervisor.

The public interface is the command line, the protos, the HTTP routes, the metrics and the file
formats. The Python modules, here and in the other packages, are internal.
"""

from pathlib import Path

__all__ = ["BUNDLED_MODEL"]

BUNDLED_MODEL = Path(__file__).with_name("bundled.onnx")
