"""Regenerate the stubs beside the .proto files: `python -m protos.generate [FOLDER]`."""

import os
import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).parent.parent


def generate(out: Path) -> None:
    contracts = sorted(f"protos/{path.name}" for path in (_ROOT / "protos").glob("*.proto"))
    outputs = [f"--{kind}_out={out}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    plugins = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *contracts],
        cwd=_ROOT,
        env=os.environ | {"PATH": plugins},
        check=True,
    )


if __name__ == "__main__":
    generate(Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else _ROOT)
