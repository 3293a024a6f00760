"""What run.py does: check this machine, install into .venv, and hand over to the command."""

import csv
import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "torch==2.13.0"
EXTRAS = {"train": "[train]", "tune": "[train]", "learn": "[train]", "test": "[train,dev]"}
TEST_PROGRAMS = ("prometheus", "chromium")
NEWEST_PYTHON = (3, 14)
_LONGEST_PATH_IN_TORCH = 167  # In characters, below site-packages.
_WINDOWS_PATH_LIMIT = 259
# What uv calls those of pip's settings that say where packages come from.
_UV_VARIABLES = {
    "index-url": "UV_DEFAULT_INDEX",
    "cert": "SSL_CERT_FILE",
    "proxy": "HTTPS_PROXY",
}


class Machine(NamedTuple):
    platform: str
    """As `sysconfig` names this Python's build: win-amd64, linux-x86_64, and so on."""
    python: tuple[int, int]
    macos: int = 0


def this_machine() -> Machine:
    python = sys.version_info.major, sys.version_info.minor
    if sys.platform != "darwin":
        return Machine(sysconfig.get_platform(), python)
    # Ask the system: a Python built for an old macOS is told that every newer one is 10.16.
    version = subprocess.check_output(["/usr/bin/sw_vers", "-productVersion"], text=True)
    return Machine(f"macos-{platform.machine()}", python, int(version.split(".")[0]))


def obstacle(machine: Machine, trains: bool) -> str | None:
    """Why the packages cannot be had here, and what to do. docs/install.md has the same table."""
    is_intel_mac = machine.platform == "macos-x86_64"
    is_older_mac = is_intel_mac or machine.macos == 13
    newest = (3, 13) if is_older_mac else NEWEST_PYTHON
    if 0 < machine.macos < 13:
        return f"needs macOS 13 or later, and this is {machine.macos}. Update macOS, or use Docker"
    if machine.platform in ("win32", "win-arm64"):
        return "needs the 64-bit (x64) Python, on Arm too. Install that one from python.org"
    if machine.platform.startswith("linux") and not machine.platform.endswith("64"):
        return "needs a 64-bit Linux, on x86-64 or Arm"
    if machine.python > newest:
        return (
            f"needs Python 3.11 to 3.{newest[1]} here, and this is 3.{machine.python[1]}."
            " Install 3.13 from python.org, and run this with it"
        )
    if trains and is_older_mac:
        return (
            "can drive here but not train, as torch needs Apple silicon, its own arm64 Python and"
            " macOS 14. Train in Colab (docs/python.md) or Docker, and bring the model back"
        )
    return None


def path_obstacle(packages: Path, allows_long_paths: bool) -> str | None:
    if allows_long_paths or len(str(packages)) + 1 + _LONGEST_PATH_IN_TORCH <= _WINDOWS_PATH_LIMIT:
        return None
    return (
        "cannot install torch in so deep a folder: Windows limits a path to 260 characters."
        " Move this folder to somewhere short, such as C:\\clonedrive"
    )


def _allows_long_paths() -> bool:
    if sys.platform == "win32":
        import winreg

        settings = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        try:
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, settings) as key:
                return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
        except OSError:
            return False
    return True


def install(extras: str) -> None:
    """A mark in the environment says that all of it is in, and is absent while that may change."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + extras.encode() + os.fsencode(ROOT)
    done = ENVIRONMENT / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if done.exists() and PYTHON.exists():
        return
    reason = obstacle(this_machine(), trains=bool(extras))
    if extras and not reason:
        reason = path_obstacle(ENVIRONMENT / "Lib" / "site-packages", _allows_long_paths())
    if reason:
        sys.exit(f"clonedrive {reason}.")

    print(f"Installing clonedrive{extras} into {ENVIRONMENT}; this happens once.", file=sys.stderr)
    if not _succeeds(PYTHON, "-c", ""):
        # Not `venv.create`: it copies the interpreter, and hides why pip could not be added.
        _run(sys.executable, "-m", "venv", "--clear", "--without-pip", ENVIRONMENT)
    marks = list(ENVIRONMENT.glob("installed-*"))
    for mark in marks:
        mark.unlink()
    present = whole_packages(ENVIRONMENT)
    if "pip" not in present:
        if not _succeeds(PYTHON, "-c", "import ensurepip"):
            sys.exit("This Python lacks ensurepip. On Debian or Ubuntu: apt install python3-venv")
        _run(PYTHON, "-m", "ensurepip", "--default-pip", stdout=subprocess.DEVNULL)
    if extras and "torch" not in present:  # A build that the user chose stays.
        _pip("install", "--no-compile", TORCH)
    project = ["--editable", f".{extras}"]
    if not _install_with_uv(project):
        _pip("install", "--no-compile", *project)
    for mark in (*marks, done):
        mark.touch()


def whole_packages(environment: Path) -> set[str]:
    """Their names. One that was cut short is struck off, so that it will be installed again."""
    names = set()
    for pattern in ("Lib/site-packages/*.dist-info", "lib/*/site-packages/*.dist-info"):
        for entry in list(environment.glob(pattern)):
            if _is_whole(entry):
                names.add(entry.name.partition("-")[0].lower())
            else:
                shutil.rmtree(entry)
    return names


def _is_whole(entry: Path) -> bool:
    try:
        with (entry / "RECORD").open(encoding="utf-8", newline="") as record:
            files = [(entry.parent / name, size) for name, _, size in csv.reader(record) if size]
        return bool(files) and all(path.stat().st_size >= int(size) for path, size in files)
    except (OSError, ValueError):
        return False


def _install_with_uv(arguments: list[str]) -> bool:
    """uv is several times as fast as pip. If it fails, it has said why, and pip gets a turn."""
    variables: dict[str, str] = {}
    settings = subprocess.run([PYTHON, "-m", "pip", "config", "list"], capture_output=True).stdout
    for line in os.fsdecode(settings).splitlines():
        key, _, value = line.partition("=")
        name = key.rpartition(".")[2]
        if name == "no-index":
            return False
        if name in _UV_VARIABLES:
            variables.setdefault(_UV_VARIABLES[name], value.strip("'"))  # Variables come first.
    try:
        _pip("install", "--only-binary=:all:", "uv")
        uv: list[str | Path] = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON]
        # Copies, as OneDrive refuses the hard links that uv would make.
        _run(*uv, "--link-mode=copy", *arguments, env=variables | dict(os.environ))
    except subprocess.CalledProcessError:
        print("Trying again with pip.", file=sys.stderr)
        return False
    return True


def _pip(*arguments: str) -> None:
    _run(PYTHON, "-m", "pip", *arguments, "--quiet", "--disable-pip-version-check")


def _run(*command: str | Path, stdout: int = 2, env: dict[str, str] | None = None) -> None:
    """Run a command with its output on standard error, so that a command's --json stays alone."""
    subprocess.run(command, cwd=ROOT, check=True, stdout=stdout, env=env)


def _succeeds(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def install_test_programs() -> None:
    missing = [name for name in TEST_PROGRAMS if not shutil.which(name)]
    if missing and sys.platform == "linux" and shutil.which("apt-get") and os.geteuid() == 0:
        quietly = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        _run("apt-get", "update", "-qq")
        _run("apt-get", "install", "-qq", "--yes", *missing, env=quietly)
    elif missing:
        print(f"Tests that need {' or '.join(missing)} will be skipped.", file=sys.stderr)


def main(arguments: list[str]) -> int:
    name = arguments[0] if arguments else ""
    command = [str(PYTHON), "-P", "-m", "clonedrive", *arguments]
    # Installing compiles nothing, to be quick. So each module must be kept once it is compiled.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    try:
        install(EXTRAS.get(name, ""))
        if name != "test":  # So that the commands that it prints can be pasted.
            quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
            os.environ["CLONEDRIVE_INVOCATION"] = quote([sys.orig_argv[0], sys.argv[0]])
        else:
            install_test_programs()
            os.chdir(ROOT)
            command = [str(PYTHON), "-m", "pytest", *arguments[1:]]
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; the reason is above. Run this again once it is mended.")
    except OSError as error:
        sys.exit(f"The installation failed: {error}")
    except KeyboardInterrupt:
        sys.exit("The installation was interrupted. Run this again, and it carries on.")
    if os.name == "posix":
        os.execv(command[0], command)
    for ctrl in ("SIGINT", "SIGBREAK"):  # The child gets these too, and decides.
        signal.signal(getattr(signal, ctrl), lambda *_: None)
    return subprocess.call(command)
