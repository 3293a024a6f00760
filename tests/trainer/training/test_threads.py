import pytest
import torch

from clonedrive_trainer import threads
from clonedrive_trainer.training.cluster import join_cluster


@pytest.mark.parametrize(("cores", "wanted"), [(1, 1), (2, 1), (6, 3), (64, 4)])
def test_training_takes_half_of_the_cores_and_gives_them_back(monkeypatch, held, cores, wanted):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "usable_cores", lambda: cores)
    held.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(4)
    with join_cluster("cpu"):
        assert torch.get_num_threads() == wanted
    assert torch.get_num_threads() == 4


@pytest.mark.parametrize(("is_heavy", "wanted"), [(True, [4, 2, 1, 4]), (False, [1, 1, 1, 1])])
def test_a_heavy_network_takes_the_cores_that_are_free(monkeypatch, held, is_heavy, wanted):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    monkeypatch.setattr(threads.psutil, "cpu_count", lambda logical: 8)
    monkeypatch.setattr(threads, "_REVIEW_S", 0.0)
    free = iter([7.9, 2.2, 0.1, 3.8])
    monkeypatch.setattr(threads.OthersLoad, "free_cores", lambda _: next(free))
    held.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(1)
    governor = threads.ThreadGovernor(is_heavy, torch.device("cpu"))
    assert [governor.review() or torch.get_num_threads() for _ in wanted] == wanted
    governor.rest()
    assert torch.get_num_threads() == 1
