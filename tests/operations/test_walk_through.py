"""The operator's walk-through, without containers. test_containers.py follows it in them."""

import pytest

from tests.support.docs import OPERATORS_STEPS, check_operators_outcome
from tests.support.processes import run
from tests.support.prometheus import Prometheus
from tests.support.services import CLONEDRIVE, Process, Stack, wait_for

IN_THE_CONTAINER = ["docker", "compose", "run", "--rm", "cli"]


@pytest.mark.long
def test_its_commands_keep_one_model_out_and_promote_the_other(held, tmp_path, monkeypatch):
    stack = Stack(held, tmp_path, serve=["--trial-metres=100"])
    prometheus = held.enter_context(Prometheus(stack, tmp_path))
    held.enter_context(Process([*CLONEDRIVE, "car", f"--gateway={stack.gateway.address}"]))
    monkeypatch.setenv("CLONEDRIVE_SERVER", stack.server.address)
    monkeypatch.setenv("CLONEDRIVE_CONTROLLER", stack.controller.address)
    monkeypatch.setenv("CLONEDRIVE_GATEWAY", stack.gateway.address)
    wait_for(lambda: stack.gateway.metric("clonedrive_gateway_model_distance_meters_total") > 30)

    printed = []
    for words, status in OPERATORS_STEPS:
        if words[: len(IN_THE_CONTAINER)] == IN_THE_CONTAINER:
            arguments = [word.removeprefix("/") for word in words[len(IN_THE_CONTAINER) :]]
            if arguments == ["incidents"]:  # A reader takes longer to get here than its saving.
                wait_for(lambda: "kept " in stack.gateway.log)
            printed.append(run(*arguments, status=status).stdout)
    check_operators_outcome("".join(printed), tmp_path)
    wait_for(lambda: "AutomaticRollback" in prometheus.firing())
    assert stack.gateway.metric("clonedrive_gateway_departures_total") == 0
