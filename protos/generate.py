"""Regenerate the stubs beside the .proto files: `python protos/generate.py [FOLDER]`."""

import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).absolute().parent
# Stubs refuse any grpcio older than their generator, so it is the oldest that we allow.
_TOOLS = ("--with=grpcio-tools==1.76.0", "--with=mypy-protobuf==5.1.0")


def generate(out: Path) -> None:
    contracts = sorted(path.relative_to(_ROOT).as_posix() for path in _ROOT.glob("*/*.proto"))
    outputs = [f"--{kind}_out={out}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    apart = [sys.executable, "-m", "uv", "run", "--quiet", "--isolated", "--no-project", *_TOOLS]
    protoc = ["python", "-m", "grpc_tools.protoc", "-I.", *outputs, *contracts]
    subprocess.run([*apart, "--python", sys.executable, *protoc], cwd=_ROOT, check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else _ROOT)
