"""Asking a running speed controller, and changing its set speed and its tuning."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from clonedrive.launcher.discovery import address_of
from clonedrive_controller.plant import Plant
from clonedrive_core.plumbing.access import resolve_token
from clonedrive_core.plumbing.rpc.client import as_user_errors, bearer, open_channel
from clonedrive_protos.speed_pb2 import GetSetSpeedRequest, GetTuningRequest, LoopTuning, SetSpeed
from clonedrive_protos.speed_pb2_grpc import SpeedControlStub

_TIMEOUT_S = 10.0


class SpeedLoop:
    def __init__(
        self, address: str | None, token: str | None, token_file: Path | None, tls_ca: Path | None
    ) -> None:
        self._address = address or address_of("controller")
        self._token = token, token_file
        self._tls_ca = tls_ca

    def set_speed_mph(self) -> float:
        return float(self._call("GetSetSpeed", GetSetSpeedRequest()).speed_mph)

    def change_set_speed(self, speed_mph: float) -> None:
        self._call("ChangeSetSpeed", SetSpeed(speed_mph=speed_mph))

    def tuning(self) -> LoopTuning:
        tuning: LoopTuning = self._call("GetTuning", GetTuningRequest())
        return tuning

    def retune(
        self, plant: Plant | None, name: str | None, kp: float | None, ki: float | None
    ) -> None:
        as_message = LoopTuning.Plant(**asdict(plant)) if plant else None
        self._call("ChangeTuning", LoopTuning(plant=as_message, tuning=name, kp=kp, ki=ki))

    def _call(self, method: str, request: object) -> Any:
        credentials = bearer(resolve_token(*self._token)) if method.startswith("Change") else ()
        with (
            open_channel(self._address, self._tls_ca) as channel,
            as_user_errors(f"the controller at {self._address}"),
        ):
            call = getattr(SpeedControlStub(channel), method)
            return call(request, timeout=_TIMEOUT_S, metadata=credentials)
