import pytest
import torch

from trainer import threads
from trainer.training.cluster import join_cluster


@pytest.mark.parametrize(("cores", "wanted"), [(1, 1), (2, 1), (6, 3), (64, 4)])
def test_training_takes_half_of_the_cores_and_gives_them_back(monkeypatch, held, cores, wanted):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "usable_cores", lambda: cores)
    held.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(4)
    with join_cluster("cpu"):
        assert torch.get_num_threads() == wanted
    assert torch.get_num_threads() == 4
