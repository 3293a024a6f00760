"""A model that was dropped on the live page, on its way to the inference server."""

import hashlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from werkzeug.wrappers import Request
from werkzeug.wsgi import get_input_stream

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.names import cleaned
from clonedrive_core.model_file.transfer import BUNDLED_NAME, in_chunks
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_protos.models_pb2 import Catalogue, PushChunk

CONTENT_TYPE = "application/octet-stream"
_USES = {
    "steer": PushChunk.USE_ACTIVATE,
    "shadow": PushChunk.USE_SHADOW,
    "guarded": PushChunk.USE_GUARDED,
    "unguarded": PushChunk.USE_UNGUARDED,
    "store": PushChunk.USE_STORE_ONLY,
}
_LONGEST_NAME_BYTES = 90  # The store takes 100 characters, and a number may be added.


class TooLargeError(UserError):
    pass


class Upload:
    def __init__(self, request: Request) -> None:
        """All that can be refused unread is refused first."""
        file_name = PurePosixPath(request.args.get("name", ""))
        if file_name.suffix.lower() != ".onnx":
            raise UserError(
                "only an .onnx file can be added here. `clonedrive import` makes one of a Keras "
                "file"
            )
        if request.args.get("use") not in _USES:
            raise UserError(f"use must be one of: {', '.join(_USES)}")
        if (request.content_length or 0) > MAX_MODEL_BYTES:
            raise TooLargeError(f"it is larger than the limit of {MAX_MODEL_BYTES // MEGABYTE} MB")
        self._use = _USES[request.args["use"]]
        self.name = cleaned(_shortened(cleaned(file_name.stem))) or "model"
        self._content = get_input_stream(request.environ, max_content_length=MAX_MODEL_BYTES).read()

    def chunks(self, stored: Catalogue) -> Iterator[PushChunk]:
        self.name = self._free_name(stored)
        yield PushChunk(name=self.name, use=self._use)
        yield from in_chunks(self._content)

    def _free_name(self, stored: Catalogue) -> str:
        """Most files are called model.onnx, and none may replace another."""
        sha256 = hashlib.sha256(self._content).hexdigest()
        taken = {model.name.lower() for model in stored.models if model.sha256 != sha256}
        taken.add(BUNDLED_NAME)
        return first_free_name(self.name, lambda name: name.lower() in taken)


def _shortened(name: str) -> str:
    """Cut from the middle, as the end tells one epoch's file from another's."""
    encoded = name.encode()
    if len(encoded) <= _LONGEST_NAME_BYTES:
        return name
    half = _LONGEST_NAME_BYTES // 2
    return (encoded[:half] + b"-" + encoded[-half:]).decode(errors="ignore")
