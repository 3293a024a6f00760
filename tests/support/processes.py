"""Running our commands and other programs from a test."""

import io
import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import psutil
import pytest

from clonedrive import cli
from tests.support.services import CLONEDRIVE

ROOT = Path(__file__).parents[2]
ADDRESS_VARIABLES = ("CLONEDRIVE_SERVER", "CLONEDRIVE_CONTROLLER", "CLONEDRIVE_GATEWAY")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
# Wine ends a large send early, which Windows never does, and gRPC then aborts the process.
sends_megabytes = pytest.mark.skipif(
    "WINEPREFIX" in os.environ, reason="Wine cuts large sends short"
)
# These take over the signals and the log of their process.
_SERVICES = ("up", "demo", "car", "serve", "controller", "gateway")


def program(name):
    """Its path. Without it a test is skipped, except in CI, where that would hide a fault."""
    path = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def at_home_in(folder):
    """Options for commands that find their stack by themselves, among those of this home only."""
    kept = {name: value for name, value in os.environ.items() if name not in ADDRESS_VARIABLES}
    return {"env": kept | dict.fromkeys(("HOME", "USERPROFILE"), str(folder))}


def finish(command, timeout_s=400, **options):
    """Run any program to its end. Past the time limit, it is killed with all that it started."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "errors": "replace"}
    with psutil.Popen(list(map(str, command)), **pipes, **options) as process:
        try:
            output = process.communicate(timeout=timeout_s)
        except BaseException:
            for member in (*process.children(recursive=True), process):
                with suppress(psutil.Error):
                    member.kill()
            raise
    return subprocess.CompletedProcess(command, process.returncode, *output)


def run(*arguments, status=0, apart=False, **options):
    """A command, in this process. A service, or any with `apart` or `options`, gets its own."""
    if apart or options or arguments[0] in _SERVICES:
        result = finish([*CLONEDRIVE, *arguments], **options)
        # ONNX Runtime says this under Wine, which has no display to offer.
        result.stderr = result.stderr.replace("Failed to create DXGI factory.\n", "")
    else:
        result = _run_here(["clonedrive", *map(str, arguments)])
    assert result.returncode == status, result.stderr
    return result


def _run_here(command):
    with (
        mock.patch.object(sys, "argv", command),
        mock.patch.dict(os.environ),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as ending,
    ):
        cli.main()
    status = ending.value.code or 0
    return subprocess.CompletedProcess(command, status, stdout.getvalue(), stderr.getvalue())


def run_pasted(command):
    """Run a command that we printed, as a shell would split it."""
    words = shlex.split(command.replace("\\", "/") if os.name == "nt" else command)
    assert words[0] == "clonedrive"
    return run(*words[1:])


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def refusal(*arguments, **options):
    """The one line that a user's error must be."""
    result = run(*arguments, status=2, **options)
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    return line
