"""Opening an ONNX Runtime session on the device asked for, and knowing which one it got."""

import contextlib
import functools
import io
import os
from importlib import metadata
from typing import Any

import numpy as np

from clonedrive_core.plumbing import choices
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.frames import FRAME_SHAPE

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Read once, at import.

import onnxruntime

Device = choices.ServingDevice

_CPU = "CPUExecutionProvider"
_CUDA = "CUDAExecutionProvider"
# The default, an exhaustive search, is paid again for every batch size.
_CUDA_OPTIONS = {"cudnn_conv_algo_search": "HEURISTIC"}
_FATAL_ONLY = 4  # Its errors reach us as exceptions; logged too, they would show twice.
_cuda_fault = ""  # Of the latest attempt.


class NoCudaError(UserError):
    """CUDA was asked for by name, and is not to be had."""


def open_session(content: bytes, device: Device, threads: int) -> tuple[Any, str]:
    """The session, and "cpu" or "cuda" for where it really runs."""
    onnxruntime.set_default_logger_severity(_FATAL_ONLY)
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    options.intra_op_num_threads = threads
    # A spinning pool would take the core that the gateway or the simulator needs.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")

    if device != "cpu" and _cuda_is_built_in() and (session := _on_cuda(content, options)):
        return session, "cuda"
    session = onnxruntime.InferenceSession(content, options, [_CPU], enable_fallback=False)
    if device == "cuda":
        _run_a_frame(session)  # If it fails here too, the model is to blame.
        raise NoCudaError(f"--device cuda did not get CUDA: {why_no_cuda()}")
    return session, "cpu"


def why_no_cuda() -> str:
    if _is_installed("onnxruntime") and _is_installed("onnxruntime-gpu"):
        return "onnxruntime and onnxruntime-gpu overwrite each other; keep only the second"
    if _CUDA not in onnxruntime.get_available_providers():
        return "this is the CPU build of onnxruntime; CUDA needs onnxruntime-gpu"
    return _cuda_fault or "onnxruntime-gpu found no usable GPU, driver, CUDA or cuDNN"


def _on_cuda(content: bytes, options: Any) -> Any | None:
    """A session only if a frame has run on it: cuDNN is not loaded before then."""
    global _cuda_fault
    _cuda_fault = ""
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # It prints its own fall-back.
            session = onnxruntime.InferenceSession(content, options, [(_CUDA, _CUDA_OPTIONS), _CPU])
        # Without a GPU the provider is still listed as available; only the session knows.
        if _CUDA not in session.get_providers():
            return None
        session.disable_fallback()
        _run_a_frame(session)
    except Exception as error:  # ONNX Runtime's errors share no other base.
        _cuda_fault = f"a frame failed on the GPU: {one_line(error, 200)}"
        return None
    return session


def _run_a_frame(session: Any) -> None:
    session.run(None, {session.get_inputs()[0].name: np.zeros((1, *FRAME_SHAPE), np.uint8)})


@functools.cache
def _cuda_is_built_in() -> bool:
    if _CUDA not in onnxruntime.get_available_providers():
        return False
    with contextlib.redirect_stdout(io.StringIO()):
        onnxruntime.preload_dlls()  # Finds the CUDA libraries that pip installed.
    return True


def _is_installed(distribution: str) -> bool:
    return any(True for _ in metadata.distributions(name=distribution))
