import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import pytest

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.plumbing.rpc import call as grpc_call
from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_core.plumbing.rpc.stream import Exchange
from tests.support.ports import free_port
from tests.support.services import wait_for

TRY_DIRECT = os.environ.get("TRY_DIRECT")


class Echo:
    """A real server that repeats what it is told, unless told to stall or refuse."""

    def __init__(self):
        self.address, self.calls = f"127.0.0.1:{free_port()}", []
        self.start()

    def start(self):
        methods = {"Say": grpc.stream_stream_rpc_method_handler(self._say)}
        handler = grpc.method_handlers_generic_handler("Echo", methods)
        self._server = grpc.server(ThreadPoolExecutor(8), [handler])
        self._server.add_insecure_port(self.address)
        self._server.start()

    def stop(self):
        self._server.stop(0).wait()

    def _say(self, requests, context):
        self.calls.append(context)
        for request in requests:
            if request == b"stall":
                wait_for(lambda: not context.is_active())
            if request == b"refuse":
                context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "the queue is full")
            yield request


@pytest.fixture
def echo(held):
    server = Echo()
    held.callback(server.stop)
    return server


@pytest.fixture(params=["direct", "public"])
def layer(request, monkeypatch):
    release = grpc.__version__.rpartition(".")[0]
    if request.param == "direct" and release not in grpc_call.DIRECT_RELEASES and not TRY_DIRECT:
        pytest.skip(f"grpcio {release} takes the public way; TRY_DIRECT=1 tries the private one")
    monkeypatch.setattr(grpc_call, "DIRECT_RELEASES", [release] * (request.param == "direct"))
    return request.param


@pytest.fixture
def exchange_with(echo, held, layer):
    channel = held.enter_context(open_channel(echo.address))
    method = channel.stream_stream("/Echo/Say", str.encode, bytes.decode)
    return lambda timeout_s=10: held.enter_context(closing(Exchange(method, timeout_s)))


def ask(exchange, text):
    exchange.send(text)
    return exchange.receive()


def cause_of_fault(exchange, text):
    try:
        ask(exchange, text)
    except FrameFault as fault:
        return fault.cause


def test_one_stream_carries_every_request(echo, exchange_with):
    exchange, texts = exchange_with(), ["one", "", "x" * 500_000, "four"]
    assert [ask(exchange, text) for text in texts] == texts
    assert len(echo.calls) == 1


def test_a_late_reply_is_given_up_and_never_answers_the_next_request(exchange_with):
    exchange = exchange_with(timeout_s=1)
    assert cause_of_fault(exchange, "stall") == "late"
    assert ask(exchange, "next") == "next"


def test_a_reply_that_came_while_the_caller_was_busy_counts(echo, exchange_with):
    exchange = exchange_with(timeout_s=0.2)
    exchange.send("early")
    wait_for(lambda: echo.calls)
    time.sleep(0.7)
    assert exchange.receive() == "early"


def test_a_reply_that_nobody_took_does_not_answer_the_next_request(exchange_with):
    exchange = exchange_with()
    exchange.send("abandoned")
    assert ask(exchange, "next") == "next"


def test_a_refusal_keeps_its_reason(exchange_with):
    with pytest.raises(FrameFault, match="the queue is full") as refusal:
        ask(exchange_with(), "refuse")
    assert refusal.value.cause == "overloaded"


def test_a_dead_server_is_down_until_it_returns(echo, exchange_with):
    exchange = exchange_with()
    ask(exchange, "before")
    echo.stop()
    assert cause_of_fault(exchange, "meanwhile") == "down"
    echo.start()
    wait_for(lambda: cause_of_fault(exchange, "anyone?") is None)
    assert ask(exchange, "after") == "after"


def test_only_public_streams_take_threads_and_all_end_when_closed(echo, exchange_with, layer):
    def client_threads():
        return {thread for thread in threading.enumerate() if "ThreadPool" not in thread.name}

    first, *others = exchanges = [exchange_with() for _ in range(5)]
    ask(first, "starts the watchdog")
    before = client_threads()
    for exchange in others:
        ask(exchange, "hello")
    added = client_threads() - before
    assert len(added) == (0 if layer == "direct" else len(others))
    assert [call.is_active() for call in echo.calls] == [True] * 5
    for exchange in exchanges:
        exchange.close()
    wait_for(lambda: not any(call.is_active() for call in echo.calls))
    wait_for(lambda: not added & client_threads())
