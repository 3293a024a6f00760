"""How a model's file travels by models.proto."""

from collections.abc import Iterator

from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_protos.models_pb2 import PushChunk

STEERING_SERVICE = "clonedrive.v1.Steering"
"""Its health is bad while the active model cannot steer."""
BUNDLED_NAME = "bundled"
FROM_THE_PAGE = ("clonedrive-source", "page")
"""The metadata by which the history knows a change from the live page."""
OPEN_STEPS = ("shadow", "trial", "probation")
"""Those of a rollout that is under way."""
SHORT_HASH = 12
_CHUNK_BYTES = MEGABYTE  # Well under gRPC's limit for one message.


def in_chunks(content: bytes, name: str = "") -> Iterator[PushChunk]:
    for start in range(0, len(content), _CHUNK_BYTES):
        yield PushChunk(name=name, content=content[start : start + _CHUNK_BYTES])
