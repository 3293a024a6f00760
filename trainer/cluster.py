"""The hardware of a run: one process, or several under torchrun."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import cv2
import torch
from torch import distributed, nn

from plumbing.heap import keep_freed_memory

T = TypeVar("T")


@dataclass(frozen=True)
class Cluster:
    device: torch.device
    rank: int = 0
    processes: int = 1

    @property
    def leads(self) -> bool:
        """The leader alone validates, reports and writes files."""
        return self.rank == 0

    @property
    def has_fast_bf16(self) -> bool:
        if self.device.type == "cuda":
            return bool(torch.cuda.is_bf16_supported(including_emulation=False))
        capabilities = torch.cpu.get_capabilities()
        return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))

    def in_step(self, network: nn.Module) -> nn.Module:
        """The network, with its gradients averaged over all processes."""
        if self.processes == 1:
            return network
        return nn.parallel.DistributedDataParallel(network, broadcast_buffers=False)

    def leaders(self, value: T) -> T:
        """The leader's `value`, in every process."""
        values = [value]
        if self.processes > 1:
            distributed.broadcast_object_list(values)
        return values[0]


@contextmanager
def join_cluster() -> Iterator[Cluster]:
    cv2.setNumThreads(1)  # Its images are too small to share out.
    keep_freed_memory()
    device = torch.device("cpu")
    if torch.cuda.is_available():
        device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
        torch.cuda.set_device(device)
        torch.backends.cudnn.deterministic = True
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Cluster(device)
        return
    has_nccl = device.type == "cuda" and distributed.is_nccl_available()
    distributed.init_process_group("nccl" if has_nccl else "gloo")
    try:
        yield Cluster(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
