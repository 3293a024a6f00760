"""The Open Inference Protocol, which Triton's clients and KServe speak.

The model `steering` is whichever one is active, and any stored model answers to its own name.
The input `image` is either BYTES [N], a JPEG each, or UINT8 [N,160,320,3]. Its metadata
describes the first, or the second under the name `NAME:pixels`, for tools that make up their input.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import grpc
import numpy as np
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from open_inference.grpc import protocol, service

from clonedrive_core.model_file.contract import INPUT_NAME, OUTPUT_NAME
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.rpc.host import authorization
from clonedrive_core.plumbing.version import VERSION
from clonedrive_core.recording.frames import FRAME_SHAPE, Image
from clonedrive_protos import triton_pb2
from clonedrive_protos.triton_pb2 import (
    TritonConfigRequest,
    TritonConfigResponse,
    TritonStreamResponse,
)
from clonedrive_server.engine import Engine, Stream
from clonedrive_server.frame import Frame
from clonedrive_server.rpc.statuses import deadline_of, status_of_frame
from clonedrive_server.store.state import UnknownModelError

SERVICE_NAME = "inference.GRPCInferenceService"
MODEL_NAME = "steering"
MODEL_VERSION = "1"
_PIXELS = ":pixels"
_PLATFORM = "onnx_onnxv1"  # The protocol's name for it.
_TRITONS_PLATFORM = "onnxruntime_onnx"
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
        return protocol.ServerMetadataResponse(name="clonedrive", version=VERSION)

    def ModelReady(
        self, request: protocol.ModelReadyRequest, context: _Context
    ) -> protocol.ModelReadyResponse:
        is_active = request.name.removesuffix(_PIXELS) in (
            MODEL_NAME,
            self._engine.manager.roles.active.version.name,
        )
        is_failing = is_active and bool(self._engine.guard.failure)
        is_ready = self._serves(request.name, request.version) and not is_failing
        return protocol.ModelReadyResponse(ready=is_ready)

    def ModelMetadata(
        self, request: protocol.ModelMetadataRequest, context: _Context
    ) -> protocol.ModelMetadataResponse:
        self._require(request.name, request.version, context)
        tensor = protocol.ModelMetadataResponse.TensorMetadata
        image = tensor(name=INPUT_NAME, datatype="BYTES", shape=[-1])
        if request.name.endswith(_PIXELS):
            image = tensor(name=INPUT_NAME, datatype="UINT8", shape=[-1, *FRAME_SHAPE])
        return protocol.ModelMetadataResponse(
            name=request.name,
            versions=[MODEL_VERSION],
            platform=_PLATFORM,
            inputs=[image],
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
        wanted = request.model_name.removesuffix(_PIXELS)
        stored = "" if wanted == MODEL_NAME else wanted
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
        config = reply.config
        config.platform = _TRITONS_PLATFORM
        if request.name.endswith(_PIXELS):  # With a batch size, the shapes leave the batch out.
            config.max_batch_size = _MAX_IMAGES
            config.input.add(name=INPUT_NAME, data_type=reply.DATA_TYPE_UINT8, dims=FRAME_SHAPE)
            config.output.add(name=OUTPUT_NAME, data_type=reply.DATA_TYPE_FP32, dims=[1])
        else:
            config.input.add(name=INPUT_NAME, data_type=reply.DATA_TYPE_STRING, dims=[-1])
            config.output.add(name=OUTPUT_NAME, data_type=reply.DATA_TYPE_FP32, dims=[-1, 1])
        return reply

    def ModelStreamInfer(
        self, requests: Iterator[protocol.ModelInferRequest], context: _Context
    ) -> Iterator[TritonStreamResponse]:
        """A request that fails ends the stream, with the status that a single call would get."""
        for request in requests:
            response = self.ModelInfer(request, context)
            yield TritonStreamResponse(infer_response=response.SerializeToString())

    def add_to(self, server: grpc.Server) -> None:
        service.add_GRPCInferenceServiceServicer_to_server(self, server)
        tritons: dict[str, grpc.RpcMethodHandler[Any, Any]] = {
            "ModelConfig": grpc.unary_unary_rpc_method_handler(
                self.ModelConfig,
                TritonConfigRequest.FromString,
                TritonConfigResponse.SerializeToString,
            ),
            "ModelStreamInfer": grpc.stream_stream_rpc_method_handler(
                self.ModelStreamInfer,
                protocol.ModelInferRequest.FromString,
                TritonStreamResponse.SerializeToString,
            ),
        }
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE_NAME, tritons)]
        )

    def _serves(self, name: str, version: str) -> bool:
        name = name.removesuffix(_PIXELS)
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


def described() -> FileDescriptorProto:
    """Return the protocol's file with Triton's two calls added, for reflection."""
    file = FileDescriptorProto.FromString(protocol.DESCRIPTOR.serialized_pb)
    file.dependency.append(triton_pb2.DESCRIPTOR.name)
    methods = file.service[0].method
    methods.add(
        name="ModelConfig",
        input_type=".clonedrive.v1.TritonConfigRequest",
        output_type=".clonedrive.v1.TritonConfigResponse",
    )
    methods.add(
        name="ModelStreamInfer",
        input_type=".inference.ModelInferRequest",
        output_type=".clonedrive.v1.TritonStreamResponse",
        client_streaming=True,
        server_streaming=True,
    )
    return file


def _images_in(request: protocol.ModelInferRequest) -> Sequence[bytes | Image]:
    names = [tensor.name for tensor in request.inputs]
    if names != [INPUT_NAME] or any(out.name != OUTPUT_NAME for out in request.outputs):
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
