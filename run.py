"""Set up .venv if need be, then run `clonedrive ARGUMENTS`, or the tests: `python run.py test`."""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "torch==2.13.0"
EXTRAS = {"train": "[train]", "tune": "[train]", "test": "[train,dev]"}
TEST_PROGRAMS = ("prometheus", "chromium")
OLDEST_PYTHON = (3, 11)


def install(extras: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    done = ENVIRONMENT / f"installed-{wanted[:16]}"
    if done.exists():
        return
    print(f"Installing clonedrive{extras} into {ENVIRONMENT}; this happens once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    has_torch = any(ENVIRONMENT.glob("[Ll]ib/**/site-packages/torch"))
    if extras and not has_torch:  # A build that the user chose stays.
        subprocess.run([*pip, TORCH], check=True, stdout=sys.stderr)
    subprocess.run([*pip, "--editable", f".{extras}"], cwd=ROOT, check=True, stdout=sys.stderr)
    done.touch()


def install_test_programs() -> None:
    missing = [name for name in TEST_PROGRAMS if not shutil.which(name)]
    if missing and shutil.which("apt-get") and os.geteuid() == 0:
        quietly = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-qq", "--yes", *missing], check=True, env=quietly)
    elif missing:
        print(f"Tests that need {' or '.join(missing)} will be skipped.", file=sys.stderr)


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("clonedrive needs Python 3.11 or later")
    name = arguments[0] if arguments else ""
    command = [str(PYTHON), "-P", "-m", "clonedrive", *arguments]
    try:
        install(EXTRAS.get(name, ""))
        if name == "test":
            install_test_programs()
            os.chdir(ROOT)
            command = [str(PYTHON), "-m", "pytest", *arguments[1:]]
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; the reason is above.")
    if os.name == "posix":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # The child gets Ctrl-C too, and decides.
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
