"""Laps of the 3D stand-in for the simulator, through the running services.

It lies beside the recordings, in `tracks`, and needs Debian's libegl1 and libgl1-mesa-dri. Its time
is simulated, so a busy machine changes nothing. A lap takes a minute, so each result is kept.
"""

import hashlib
import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import harness
from clonedrive_core.model_file.road_monitor import ROAD_MONITOR_FILE
from tests.support.services import PATIENT, Service

_SCRIPT = harness.RECORDINGS.parent / "tracks" / "tracks.py"


def kept_at(model: Path, *how: object) -> Path:
    key = hashlib.sha256(model.read_bytes() + repr(how).encode()).hexdigest()[:16]
    return harness.RESULTS / "stand-in" / f"{key}.json"


def lap(
    model: Path,
    track: str,
    speed_mph: int,
    *flags: str,
    gateway_flags: Sequence[str] = (),
    run_off_m: float = 0.0,
) -> dict[str, Any]:
    """Return what the stand-in prints, with the gateway's own counts."""
    watched = (gateway_flags, run_off_m, _monitors_hash()) if gateway_flags or run_off_m else ()
    kept = kept_at(model, track, speed_mph, *flags, *watched)
    if not kept.exists():
        with harness.stack(model, *PATIENT, *gateway_flags) as (gateway, _, _):
            harness.set_speed(gateway, speed_mph)
            printed = subprocess.check_output(
                **command(gateway, track, *flags, run_off_m=run_off_m)
            )
            counts = {
                f"counted_{name}": gateway.metric(f"clonedrive_gateway_{name}_total")
                for name in ("departures", "interventions")
            }
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(json.loads(printed) | counts))
    result: dict[str, Any] = json.loads(kept.read_text())
    return result


def command(gateway: Service, track: str, *flags: str, run_off_m: float = 0.0) -> dict[str, Any]:
    """Return `subprocess`'s arguments for a drive through that gateway."""
    program = [harness.python_of("stand-in"), str(_SCRIPT), f"--run-off={run_off_m}"]
    on_one_core = os.environ | {"LP_NUM_THREADS": "0", "OPENBLAS_NUM_THREADS": "1"}
    return {"args": [*program, track, f"--port={gateway.port}", *flags], "env": on_one_core}


def _monitors_hash() -> str:
    """Hash all that a result with the road monitor depends on."""
    files = [ROAD_MONITOR_FILE, *sorted(harness.ROOT.glob("sim_gateway/*/road/*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
