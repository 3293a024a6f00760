"""On PYTHONPATH, this gives every process a CUDA provider that really runs on the CPU.

It is quick for batches and slow for one frame. Files in the working folder change it: `gpu-dead`
fails every run, as after CUDA's error 719, and `gpu-wrong` spoils its answers.
"""

import os
import time
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

CUDA = "CUDAExecutionProvider"
Real = onnxruntime.InferenceSession


class OnCuda(Real):
    def get_providers(self):
        return [CUDA]

    def run(self, outputs, inputs):
        if Path("gpu-dead").exists():
            raise RuntimeError("CUDA failure 719: unspecified launch failure")
        (frames,) = inputs.values()
        if len(frames) == 1:
            time.sleep(0.1)
        key = frames.tobytes()
        if getattr(self, "key", None) != key:  # So a timed run costs next to nothing.
            self.key, self.answer = key, super().run(outputs, inputs)
        return [self.answer[0] + 0.1 * Path("gpu-wrong").exists()]


def session(content, options, providers, **more):
    kind = Real if len(providers) == 1 else OnCuda
    return kind(content, options, providers[-1:], **more)


onnxruntime.InferenceSession = session
onnxruntime.get_available_providers = lambda: [CUDA, "CPUExecutionProvider"]
onnxruntime.preload_dlls = lambda: None
