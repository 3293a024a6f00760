"""NVIDIA's own load generator, with the manual's command. `.ci/peers` provides it."""

import re
import shlex
import shutil

import pytest

from tests.support.docs import examples_in
from tests.support.processes import finish

pytestmark = pytest.mark.skipif(not shutil.which("perf_analyzer"), reason="run .ci/peers")


@pytest.mark.parametrize("more", [[], ["--streaming", "--async"]])
def test_the_manuals_command_measures_a_rate(start_server, more):
    server = start_server()
    (line,) = re.findall("^perf_analyzer .*", examples_in("serving.md", "sh"), re.MULTILINE)
    command = shlex.split(line.replace("127.0.0.1:50051", server.address), comments=True)
    result = finish([*command, *more, "--stability-percentage=500", "--measurement-interval=500"])
    assert result.returncode == 0, result.stdout + result.stderr
    assert float(re.findall(r"Throughput: ([\d.]+) infer", result.stdout)[0]) > 10
    assert server.metric("clonedrive_inference_errors_total") == 0
