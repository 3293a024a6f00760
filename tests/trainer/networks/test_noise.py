import pytest
import torch

from clonedrive_trainer.networks.noise import GaussianNoise


@pytest.mark.parametrize(("multiplies", "deviation"), [(False, 0.5), (True, 1.5)])
@pytest.mark.parametrize("shape", [(16, 3, 20, 40), (400, 100)])
def test_each_batch_gets_other_noise_of_the_stated_size(shape, multiplies, deviation):
    torch.manual_seed(0)
    layer, features = GaussianNoise(0.5, multiplies), torch.full(shape, 3.0)
    first, second = layer(features), layer(features)
    assert float(first.mean()) == pytest.approx(3, abs=0.03)
    assert float(first.std()) == pytest.approx(deviation, rel=0.02)
    assert abs(torch.corrcoef(torch.stack([first.flatten(), second.flatten()]))[0, 1]) < 0.02
    assert torch.equal(layer.eval()(features), features)


def test_the_seed_alone_sets_the_noise_so_that_a_run_can_resume():
    unbroken, features = GaussianNoise(1, multiplies=False), torch.zeros(4, 8)
    unbroken(features)
    torch.manual_seed(1)
    expected = unbroken(features)
    torch.manual_seed(1)
    assert torch.equal(GaussianNoise(1, multiplies=False)(features), expected)
