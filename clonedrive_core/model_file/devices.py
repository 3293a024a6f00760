"""Opening an ONNX Runtime session on a device, or saying why that device cannot be used."""

import contextlib
import functools
import importlib.util
import io
import os
import re
import tempfile
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from clonedrive_core.plumbing.choices import Device
from clonedrive_core.plumbing.errors import UserError, one_line

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Read once, at import.

import onnxruntime

_CPU = "CPUExecutionProvider"
_CUDA = "CUDAExecutionProvider"
_CUDA_OPTIONS = {
    "cudnn_conv_algo_search": "HEURISTIC",  # The default tries them all, for every batch size.
    "use_tf32": "0",  # It has three digits, and the answers must be the CPU's.
}
_WEBGPU_PLUG_IN = "onnxruntime_ep_webgpu"
_SOFTWARE_VENDORS = (0x1414, 0x1AE0, 0x10005)  # Microsoft's WARP, SwiftShader and Mesa's lavapipe.
_STDERR = 2
_ERRORS_ONLY = 3
_FATAL_ONLY = 4  # Its errors reach us as exceptions; logged too, they would show twice.
_LOG_DECORATION = re.compile(r"\x1b\[[\d;]*m|\0")


class DeviceError(UserError):
    """The device's fault, and not the model's."""


def installed_gpus() -> list[Device]:
    """Return the GPU back ends that are installed. It takes a session to know if one works."""
    gpus: list[Device] = []
    if _CUDA in onnxruntime.get_available_providers():
        gpus.append("cuda")
    if importlib.util.find_spec(_WEBGPU_PLUG_IN):
        gpus.append("webgpu")
    return gpus


def is_software(device: Device) -> bool:
    """Tell a driver that only imitates a GPU on the CPU."""
    if device != "webgpu":
        return False
    hardware = _webgpu_device().device
    is_a_gpu = hardware.type == onnxruntime.OrtHardwareDeviceType.GPU
    return not is_a_gpu or hardware.vendor_id in _SOFTWARE_VENDORS


def open_session(content: bytes, device: Device = "cpu", threads: int = 1) -> Any:
    """Open a session. On a GPU, any failure is a `DeviceError`."""
    onnxruntime.set_default_logger_severity(_FATAL_ONLY)
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    options.intra_op_num_threads = threads
    # A spinning pool would take the core that the gateway or the simulator needs.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    if device == "cpu":
        return onnxruntime.InferenceSession(content, options, [_CPU], enable_fallback=False)
    try:
        return _on_cuda(content, options) if device == "cuda" else _on_webgpu(content, options)
    except DeviceError:
        raise
    except Exception as error:  # ONNX Runtime's errors share no other base.
        raise DeviceError(one_line(error, 300)) from error


def _on_cuda(content: bytes, options: Any) -> Any:
    if all(map(_is_installed, ("onnxruntime", "onnxruntime-gpu"))):
        raise DeviceError(
            "onnxruntime and onnxruntime-gpu overwrite each other; keep only the second"
        )
    if "cuda" not in installed_gpus():
        raise DeviceError("this is the CPU build of onnxruntime; CUDA needs onnxruntime-gpu")
    _find_cuda_libraries()
    providers = [(_CUDA, _CUDA_OPTIONS), _CPU]

    def opened() -> Any:
        return onnxruntime.InferenceSession(content, options, providers, enable_fallback=False)

    session = opened()
    if _CUDA in session.get_providers():
        return session
    # It has fallen back to the CPU, and only its log says why.
    with _logged_errors() as logged:
        opened()
    causes = re.findall(r"Failed to load library (.*)", logged.getvalue()) or [logged.getvalue()]
    raise DeviceError(f"its CUDA provider did not load: {one_line(causes[0], 300)}")


def _on_webgpu(content: bytes, options: Any) -> Any:
    device = _webgpu_device()
    options.add_provider_for_devices([device], {})
    session = onnxruntime.InferenceSession(content, options, enable_fallback=False)
    if device.ep_name not in session.get_providers():
        raise DeviceError("ONNX Runtime fell back to the CPU")
    return session


def _webgpu_device() -> Any:
    if "webgpu" not in installed_gpus():
        raise DeviceError('it needs the gpu extra: in the clone, run pip install ".[gpu]"')
    name = _register_webgpu()
    devices = [device for device in onnxruntime.get_ep_devices() if device.ep_name == name]
    if not devices:
        raise DeviceError("its plug-in finds no GPU; on Linux it needs a Vulkan driver")
    return devices[0]


@functools.cache
def _register_webgpu() -> str:
    import onnxruntime_ep_webgpu as plug_in

    onnxruntime.set_default_logger_severity(_FATAL_ONLY)
    try:
        onnxruntime.register_execution_provider_library("webgpu", plug_in.get_library_path())
    except Exception as error:
        raise DeviceError(f"its plug-in did not load: {one_line(error, 300)}") from error
    return str(plug_in.get_ep_name())


@functools.cache
def _find_cuda_libraries() -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        onnxruntime.preload_dlls()  # Those that pip installed.


@contextlib.contextmanager
def _logged_errors() -> Iterator[io.StringIO]:
    """Collect what ONNX Runtime logs meanwhile. It writes to the process's own standard error."""
    logged = io.StringIO()
    kept = os.dup(_STDERR)
    with tempfile.TemporaryFile() as file:
        os.dup2(file.fileno(), _STDERR)
        onnxruntime.set_default_logger_severity(_ERRORS_ONLY)
        try:
            yield logged
        finally:
            onnxruntime.set_default_logger_severity(_FATAL_ONLY)
            os.dup2(kept, _STDERR)
            os.close(kept)
            file.seek(0)
            logged.write(_LOG_DECORATION.sub("", file.read().decode(errors="replace")))


def _is_installed(distribution: str) -> bool:
    return any(True for _ in metadata.distributions(name=distribution))
