"""The gateway's settings. Each field is a flag of `gateway`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from clonedrive_core.plumbing import flags, network
from clonedrive_core.plumbing.flags import flag, port_flag

WorkerName = Literal["threads", "eventlet"]


@dataclass(frozen=True, kw_only=True)
class GatewayOptions(flags.AccessFlags, flags.DeadlineFlag):
    """The flags that `up` takes too."""

    port: Annotated[
        int, port_flag("--port", "Port for the simulator, the live page and /metrics.")
    ] = network.GATEWAY_PORT
    worker: Annotated[WorkerName, flag("--worker", "Concurrency model of the gateway.")] = "threads"
    record: Annotated[Path | None, flag("--record", "Record the drive into this folder.")] = None
    runs: Annotated[Path, flag("--runs", "Parent folder for runs recorded from the live page.")] = (
        Path("runs")
    )
    incidents: Annotated[
        Path, flag("--incidents", "Folder for the seconds around each departure or fault.")
    ] = Path("incidents")
    max_incidents_mb: Annotated[
        int,
        flag("--max-incidents-mb", "Beyond this the oldest go; 0 keeps none.", min=0, metavar="MB"),
    ] = 1000
    no_lag_compensation: Annotated[
        bool, flag("--no-lag-compensation", "Do not adjust the steering or the speed for lag.")
    ] = False
    safety_driver: Annotated[
        bool, flag("--safety-driver", "Take over from the model just before it leaves the road.")
    ] = False
    trusted_cars: Annotated[
        str,
        flag(
            "--trusted-cars",
            "Other machines whose cars count without the token.",
            metavar="CIDR,...",
        ),
    ] = ""


@dataclass(frozen=True, kw_only=True)
class GatewaySettings(GatewayOptions):
    server: Annotated[
        str,
        flag(
            "--server",
            "Inference server, or a comma-separated list of replicas.",
            metavar="HOST:PORT",
        ),
    ] = f"{network.LOOPBACK}:{network.INFERENCE_PORT}"
    controller: Annotated[
        str, flag("--controller", "Address of the speed controller.", metavar="HOST:PORT")
    ] = f"{network.LOOPBACK}:{network.CONTROLLER_PORT}"
    tls_ca: flags.TlsCa = None
    controller_tls_ca: Annotated[
        Path | None, flag("--controller-tls-ca", "PEM certificate to trust for the controller.")
    ] = None
    switch_file: Annotated[
        Path | None, flag("--switch-file", "File that keeps the live page's switches.")
    ] = None
    compose: Annotated[
        bool, flag("--compose", "Show Docker Compose commands on the live page.")
    ] = False
