"""The hardware of a run: one process, or several under torchrun."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import distributed, nn

from clonedrive_core.plumbing.subnormals import subnormals_as_zero
from clonedrive_trainer.networks.devices import DeviceName, choose_device
from clonedrive_trainer.threads import fewer_threads, threads_that_sleep

T = TypeVar("T")


@dataclass(frozen=True)
class Cluster:
    device: torch.device
    rank: int = 0
    processes: int = 1
    why_no_gpu: str = ""

    @property
    def leads(self) -> bool:
        """The leader alone validates, reports and writes files."""
        return self.rank == 0

    @property
    def has_fast_bf16(self) -> bool:
        if self.device.type == "cuda":
            return bool(torch.cuda.is_bf16_supported(including_emulation=False))
        return self.device.type == "cpu" and _processor_has_bf16()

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


def _processor_has_bf16() -> bool:
    if not hasattr(torch.cpu, "get_capabilities"):  # An older torch, such as Colab's.
        return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))


@contextmanager
def _repeatable() -> Iterator[None]:
    """Training seeds torch, which a notebook must not notice afterwards."""
    was_deterministic = torch.backends.cudnn.deterministic
    torch.backends.cudnn.deterministic = True
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.backends.cudnn.deterministic = was_deterministic


@contextmanager
def join_cluster(device_name: DeviceName = "auto") -> Iterator[Cluster]:
    """Set up torch for a run.

    Enter before any other use of torch, whose threads start with the settings made here.
    """
    with subnormals_as_zero(), fewer_threads(), threads_that_sleep(), _repeatable():
        device, why_no_gpu = choose_device(device_name)
        if int(os.environ.get("WORLD_SIZE", "1")) == 1:
            yield Cluster(device, why_no_gpu=why_no_gpu)
            return
        has_nccl = device.type == "cuda" and distributed.is_nccl_available()
        distributed.init_process_group("nccl" if has_nccl else "gloo")
        try:
            yield Cluster(device, distributed.get_rank(), distributed.get_world_size(), why_no_gpu)
        finally:
            distributed.destroy_process_group()
