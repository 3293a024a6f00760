"""The Open Inference Protocol, which Triton's clients and KServe speak.

The model `steering` is whichever one is active, and any stored model answers to its own name.
The input `image` is either BYTES [N], a JPEG each, or UINT8 [N,160,320,3].
"""

import math
from collections.abc import Sequence

import grpc
import numpy as np
from open_inference.grpc import protocol, service

from clonedrive_core.model_file.contract import INPUT_NAME, OUTPUT_NAME
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.rpc.host import authorization
from clonedrive_core.recording.frames import FRAME_SHAPE, Image
from clonedrive_protos.triton_pb2 import TritonConfigRequest, TritonConfigResponse
from clonedrive_server.engine import Engine, Stream
from clonedrive_server.frame import Frame
from clonedrive_server.rpc.statuses import deadline_of, status_of_frame
from clonedrive_server.store.state import UnknownModelError

SERVICE_NAME = "inference.GRPCInferenceService"
MODEL_NAME = "steering"
MODEL_VERSION = "1"
_PLATFORM = "onnxruntime_onnx"
_MAX_IMAGES = 64
_LENGTH_BYTES = 4

_Context = grpc.ServicerContext


class OpenInferenceService(service.GRPCInferenceServiceServicer):
    def __init__(self, engine: Engine, access: Access) -> None:
        self._engine = engine
        self._access = access

    def ServerLive(self, request: object, context: _Context) -> protocol.ServerLiveResponse:
        return protocol.ServerLiveResponse(live=True)

    def ServerReady(self, request: object, context: _Context) -> protocol.ServerReadyResponse:
        return protocol.ServerReadyResponse(ready=not self._engine.guard.failure)

    def ServerMetadata(self, request: object, context: _Context) -> protocol.ServerMetadataResponse:
        from importlib import metadata

        version = metadata.version("clonedrive")
        return protocol.ServerMetadataResponse(name="clonedrive", version=version)

    def ModelReady(
        self, request: protocol.ModelReadyRequest, context: _Context
    ) -> protocol.ModelReadyResponse:
        is_active = request.name in (MODEL_NAME, self._engine.manager.roles.active.version.name)
        is_failing = is_active and bool(self._engine.guard.failure)
        is_ready = self._serves(request.name, request.version) and not is_failing
        return protocol.ModelReadyResponse(ready=is_ready)

    def ModelMetadata(
        self, request: protocol.ModelMetadataRequest, context: _Context
    ) -> protocol.ModelMetadataResponse:
        self._require(request.name, request.version, context)
        tensor = protocol.ModelMetadataResponse.TensorMetadata
        return protocol.ModelMetadataResponse(
            name=request.name,
            versions=[MODEL_VERSION],
            platform=_PLATFORM,
            inputs=[tensor(name=INPUT_NAME, datatype="BYTES", shape=[-1])],
            outputs=[tensor(name=OUTPUT_NAME, datatype="FP32", shape=[-1, 1])],
        )

    def ModelInfer(
        self, request: protocol.ModelInferRequest, context: _Context
    ) -> protocol.ModelInferResponse:
        self._require(request.model_name, request.model_version, context)
        try:
            images = _images_in(request)
        except ValueError as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        stored = "" if request.model_name == MODEL_NAME else request.model_name
        is_evidence = not stored and self._access.allows(authorization(context))
        frames = [Frame(image, model=stored, is_evidence=is_evidence) for image in images]
        self._engine.answer(frames, deadline_of(context), Stream())
        for frame in frames:
            if frame.error:
                context.abort(status_of_frame(frame.error), str(frame.error))
        assert frames[0].role
        name = frames[0].role.version.name
        steering = [frame.steering for frame in frames]
        output = protocol.ModelInferResponse.InferOutputTensor(
            name=OUTPUT_NAME, datatype="FP32", shape=[len(images), 1]
        )
        return protocol.ModelInferResponse(
            model_name=request.model_name,
            model_version=MODEL_VERSION,
            id=request.id,
            parameters={"model": protocol.InferParameter(string_param=name)},
            outputs=[output],
            raw_output_contents=[np.array(steering, "<f4").tobytes()],
        )

    def ModelConfig(self, request: TritonConfigRequest, context: _Context) -> TritonConfigResponse:
        self._require(request.name, request.version, context)
        reply = TritonConfigResponse()
        reply.config.name = request.name
        reply.config.platform = _PLATFORM
        reply.config.input.add(name=INPUT_NAME, data_type=reply.DATA_TYPE_STRING, dims=[-1])
        reply.config.output.add(name=OUTPUT_NAME, data_type=reply.DATA_TYPE_FP32, dims=[-1, 1])
        return reply

    def add_to(self, server: grpc.Server) -> None:
        service.add_GRPCInferenceServiceServicer_to_server(self, server)
        model_config = grpc.unary_unary_rpc_method_handler(
            self.ModelConfig, TritonConfigRequest.FromString, TritonConfigResponse.SerializeToString
        )
        handler = grpc.method_handlers_generic_handler(SERVICE_NAME, {"ModelConfig": model_config})
        server.add_generic_rpc_handlers([handler])

    def _serves(self, name: str, version: str) -> bool:
        try:
            if name != MODEL_NAME:
                self._engine.manager.ledger.state.find(name)
        except UnknownModelError:
            return False
        return version in ("", MODEL_VERSION)

    def _require(self, name: str, version: str, context: _Context) -> None:
        if not self._serves(name, version):
            message = f"no such model or version; ask for {MODEL_NAME!r}, or a stored model's name"
            context.abort(grpc.StatusCode.NOT_FOUND, message)


def _images_in(request: protocol.ModelInferRequest) -> Sequence[bytes | Image]:
    if len(request.inputs) != 1 or any(out.name != OUTPUT_NAME for out in request.outputs):
        raise ValueError(f"the model has one input, {INPUT_NAME}, and one output, {OUTPUT_NAME}")
    tensor = request.inputs[0]
    raw = request.raw_input_contents[0] if request.raw_input_contents else b""
    images: Sequence[bytes | Image]
    if tensor.datatype == "BYTES":
        count = math.prod(tensor.shape[:8])
        images = _split(raw) if raw else list(tensor.contents.bytes_contents)
    elif tensor.datatype == "UINT8" and tuple(tensor.shape[1:]) == FRAME_SHAPE:
        count = tensor.shape[0]
        raw = raw or bytes(list(tensor.contents.uint_contents))
        if len(raw) % math.prod(FRAME_SHAPE):
            raise ValueError("the input's content does not match its shape")
        images = list(np.frombuffer(raw, np.uint8).reshape(-1, *FRAME_SHAPE))
    else:
        raise ValueError("the input must be BYTES [N] of JPEGs, or UINT8 [N,160,320,3]")
    if not 1 <= count <= _MAX_IMAGES:
        raise ValueError(f"a request holds from 1 to {_MAX_IMAGES} images")
    if len(images) != count:
        raise ValueError("the input's content does not match its shape")
    return images


def _split(raw: bytes) -> list[bytes]:
    """Split a BYTES tensor. Each element is a little-endian length, then that many bytes."""
    elements: list[bytes] = []
    end = 0
    while end < len(raw) and len(elements) <= _MAX_IMAGES:
        start = end + _LENGTH_BYTES
        end = start + int.from_bytes(raw[end:start], "little")
        if end > len(raw):
            raise ValueError("a BYTES element runs past the end of the input")
        elements.append(raw[start:end])
    return elements
