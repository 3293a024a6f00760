from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.scaling import prepared
from clonedrive_trainer.networks.export import export
from clonedrive_trainer.networks.recipe_network import SteeringNetwork, WindowNetwork, as_pixels
from clonedrive_trainer.networks.resnet import ResNet18
from clonedrive_trainer.recipe import (
    FORMAT_VERSION,
    Input,
    built_in_names,
    load_recipe,
    parse_recipe,
)
from clonedrive_trainer.training.cluster import join_cluster
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.training.validation import predict, validation_loss
from clonedrive_trainer.workflows.plans import fresh_network

PRELU_SLOPES = 24 + 36 + 48 + 64 + 64 + 1164 + 100 + 50 + 10
# The input's height and width, the flattened size, and the parameters.
SHAPES = {
    "nvidia-noise": (75, 320, 2048, 363_323),
    "comma": (160, 320, 12_800, 6_621_809),
    "nvidia-linear": (65, 320, 2112, 1_243_519),
    "pooled": (80, 320, 1280, 200_431),
    "nvidia-prelu": (66, 200, 1344, 1_818_999 + PRELU_SLOPES),
    "dense": (36, 160, 17_280, 1_728_201),
    "lenet": (36, 160, 4440, 547_797),
    "resnet18": (72, 160, 7680, 11_668_161),
    "default": (42, 80, 1792, 194_641),
    "bundled": (42, 80, 1792, 194_641),
}
SHORT_RUN_RATES = {
    "comma": 4e-5,  # Its own leaves the loss too noisy after a short run.
    "nvidia-prelu": 5e-4,  # Its own needs more steps than a test has.
    "nvidia-noise": 2.5e-4,  # Its own, with a quarter of its batch, can kill every ReLU.
}


@pytest.mark.parametrize("name", built_in_names())
def test_shapes_and_parameter_counts(name):
    recipe = load_recipe(name)
    network = SteeringNetwork(recipe)
    flattened = next(layer for layer in network.layers if isinstance(layer, nn.Linear)).in_features
    parameters = sum(weight.numel() for weight in network.parameters())
    assert (network.window.height, network.window.width, flattened, parameters) == SHAPES[name]
    assert parse_recipe(recipe.as_toml(), "copy") == recipe


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(set(built_in_names()) - {"bundled"}))
def test_each_recipe_learns_and_exports_what_it_learned(name, lap):
    recipe = load_recipe(name)
    samples = {"nvidia-prelu": 3200, "resnet18": 480}.get(name, 1600)
    short = {"training.samples_per_epoch": samples, "training.batch_size": 16, "training.epochs": 1}
    if name in SHORT_RUN_RATES:
        short["training.learning_rate"] = SHORT_RUN_RATES[name]
    recipe = recipe.changed(short)
    try:
        network = fresh_network(recipe, seed=0)
    except UserError as error:
        if "cannot download" in str(error):
            pytest.skip(str(error))
        raise
    dataset = Dataset([DataSource(lap)], recipe)
    with join_cluster() as cluster:
        TrainingLoop(network, dataset, recipe, 0, cluster).train_epoch(1)
    assert validation_loss(network.eval(), dataset) < 0.7 * dataset.validation["steering"].var()

    frames = np.stack([frame for _, frame in lap.sample_frames(5)])
    in_training = predict(network, np.stack([network.window.cut(frame) for frame in frames]))
    served = SteeringModel(export(network, frames).SerializeToString()).predict(frames)
    # Training sees whole levels after the resize, and a deep network feels that rounding.
    assert served == pytest.approx(in_training, abs=0.06 if name == "resnet18" else 0.02)


def test_a_recipe_extends_the_default_of_its_own_version():
    def of(version):
        recipe = parse_recipe(f'{version}\nextends = "default"', "mine")
        return recipe.input.height, recipe.training.optimiser, recipe.format_version

    assert of("") == of("format_version = 1") == (36, "adam", 1)
    assert of("format_version = 2") == (24, "muon", 2)
    newest = parse_recipe(f'format_version = {FORMAT_VERSION}\nextends = "default"', "mine")
    assert newest == load_recipe("default")


def test_pretrained_weights_come_from_a_file_and_frozen_stages_stay_frozen():
    donor = ResNet18("", 0).state_dict()
    safetensors.torch.save_file(donor | {"fc.bias": torch.zeros(1000)}, "resnet.safetensors")
    layers = [{"type": "resnet18", "weights": "resnet.safetensors"}]
    recipe = load_recipe("resnet18").changed({"network.layers": layers})
    backbone = fresh_network(recipe, seed=1).train().layers[0]
    assert torch.equal(backbone.layer4[1].conv2.weight, donor["layer4.1.conv2.weight"])
    assert not backbone.layer2.training
    assert not backbone.conv1.weight.requires_grad
    assert backbone.layer3[0].conv1.weight.requires_grad

    torch.save(donor, "resnet.safetensors")  # A pickle, which must never be loaded.
    with pytest.raises(UserError, match="safetensors form"):
        fresh_network(recipe, seed=1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[training]\nepoch = 3", "unknown key training.epoch; did you mean epochs?"),
        ("[trainig]\nepochs = 3", "unknown key trainig"),
        ("[network]\nlayers = [{type='conv', filter=3, kernel=3}]", "did you mean filters?"),
        ("[training]\nepochs = 0", "training.epochs"),
        ("[input]\ncrop_top = 140", "leaves none"),
        ("[training", "not valid TOML"),
        ("[network]\nlayers = [{type='conv', filters=3, kernel=99}]", "does not fit its 3x36x160"),
        ("[network]\nlayers = [{type='dense', units=8000}]", "too many"),
    ],
)
def test_a_fault_in_a_recipe_is_named(text, words):
    Path("mine.toml").write_text(f'extends = "default"\n{text}', encoding="utf-8-sig")
    with pytest.raises(UserError) as caught:
        SteeringNetwork(load_recipe("mine.toml"))
    assert words in str(caught.value)


@pytest.mark.parametrize("scale", ["unit", "signed", "centered", "imagenet"])
@pytest.mark.parametrize("colour", ["rgb", "yuv"])
@pytest.mark.parametrize("standardise", [False, True])
def test_numpy_and_torch_preprocess_alike(scale, colour, standardise):
    image = np.random.default_rng(0).integers(0, 256, (20, 30, 3), np.uint8)
    network = WindowNetwork(Input(scale=scale, color=colour, standardise=standardise))
    by_torch = network.prepared(as_pixels(torch.from_numpy(image[None])))[0].permute(1, 2, 0)
    assert by_torch.numpy() == pytest.approx(prepared(image, scale, colour, standardise), abs=1e-4)
