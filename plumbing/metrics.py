"""What all services' metrics share."""

import prometheus_client

from plumbing.network import check_port

LATENCY_BUCKETS_S = tuple(
    milliseconds / 1000
    for milliseconds in (
        0.05,
        0.1,
        0.2,
        0.35,
        0.5,
        0.75,
        1,
        1.5,
        2.5,
        5,
        10,
        25,
        50,
        100,
        250,
        1000,
    )
)

prometheus_client.disable_created_metrics()


def serve_metrics(host: str, port: int) -> None:
    check_port(host, port)
    prometheus_client.start_http_server(port, addr=host)
