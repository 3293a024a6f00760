"""Real Keras 2 and 3, and the old python-socketio, in an environment of their own."""

import os
import subprocess
import sys
from pathlib import Path

from filelock import FileLock

from tests.support.processes import ROOT

HERE = Path(__file__).with_name("in_keras")
_PACKAGES = [
    "tensorflow-cpu" if sys.platform == "linux" else "tensorflow",
    "eventlet",
    "flask",
    "pillow",
    "python-engineio==3.13.2",
    "python-socketio==4.6.1",
]


def python_with_keras():
    """Made on first use, and kept."""
    folder = ROOT / ".venv-real-keras"
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    with FileLock(f"{folder}.lock"):
        if not (folder / "ready").exists():
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
            subprocess.run([*install, *_PACKAGES], check=True)
            # Its dependency would be a second TensorFlow.
            subprocess.run([*install, "--no-deps", "tf-keras"], check=True)
            (folder / "ready").touch()
    return python


def in_keras(script, *arguments):
    quiet = os.environ | {"TF_CPP_MIN_LOG_LEVEL": "3"}
    command = [python_with_keras(), HERE / script, *map(str, arguments)]
    done = subprocess.run(command, env=quiet, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
