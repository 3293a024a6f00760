"""The road monitor's network, batches and loss.

Rendered frames have exact labels. A real row has no label for its pose, but its views differ by
known amounts: the side cameras by 0.8 m, a warp by its own shift, and a mirror by its sign. So
every view, once that is undone, must give the same answer. The mirror also fixes where zero is.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import onnx
import torch
from rich.console import Console
from torch import Tensor, nn
from torch.nn import functional

from clonedrive_core.car.vehicle import CAMERA_AHEAD_M
from clonedrive_core.model_file.metadata import stamp
from clonedrive_core.recording.camera import SIDE_CAMERA_OFFSET_M, Warp
from clonedrive_core.recording.frames import HEIGHT_PX, Floats, Image
from clonedrive_core.recording.road_position import LOOK_AHEAD_M
from clonedrive_trainer.data.augmentation import Augmenter
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.networks.onnx_layers import add_network
from clonedrive_trainer.networks.recipe_network import SteeringNetwork, as_pixels
from clonedrive_trainer.recipe import Augment, recipe_from
from clonedrive_trainer.road_monitor.data import WINDOW, Real, Rendered
from clonedrive_trainer.road_monitor.negatives import negative_of
from clonedrive_trainer.training.cluster import join_cluster
from clonedrive_trainer.training.muon import Muon

STEPS = 16_000
_RENDERED_A_BATCH = 80
_TRIPLES_A_BATCH = 10
_CENTRE_ONLY_ROWS_A_BATCH = 4
_NEGATIVES_A_BATCH = 6
_VIEWS_A_ROW = 3
_ADAM_RATE = 2e-3
_MUON_RATE = 0.02
_WEIGHT_DECAY = 1e-5
_REAL_WEIGHT = 1.5
_PLACED_WEIGHT = 0.25  # A row's place on the course is only good to a few metres.
_WARPED_SHARE = 0.5
_WARP_SHIFT_M = 1.2
_WARP_TURN_RAD = 0.1
_DECOY_SHIFT_M = 1.0
_MIRRORED = np.array([-1, -1, 1, -1])
# The network's outputs are the position and a logit, less these means and in these units.
_MEANS = (0.0, 0.0, 4.8, 0.0, 0.0)
_UNITS = (2.0, 0.2, 1.0, 0.04, 4.0)
# An error of one of these costs as much as any other: offset, heading, half width and curvature.
_EQUAL_ERRORS = (0.5, 0.08, 0.6, 0.03)
_LIGHT = Augment(pitch_px=1.5, brightness=0.5, colour=0.25, shadow_share=0.4, blur_share=0.4)
_HIDDEN_UNITS = 128
_LAYERS = [
    {"type": "conv", "filters": 24, "kernel": 3, "stride": 2, "padding": "even"},
    {"type": "conv", "filters": 48, "kernel": 3, "stride": 2, "padding": "even"},
    {"type": "conv", "filters": 64, "kernel": 3, "stride": 2, "padding": "even"},
    {"type": "conv", "filters": 64, "kernel": 3, "padding": "even"},
    {"type": "conv", "filters": 64, "kernel": 3, "stride": 2, "padding": "even"},
    {"type": "dense", "units": _HIDDEN_UNITS},
]


class _Batch(NamedTuple):
    images: Image
    """The rendered frames, then the real rows' views, then the negatives."""
    labels: Floats
    signs: Floats
    """For each real view, what undoes its mirror."""
    moves: Floats
    """For each real view, what its camera and its warp add to the row's position."""
    placed: Floats


def train(rendered: Rendered, real: Real, console: Console, steps: int = STEPS) -> onnx.ModelProto:
    batches = _Batches(rendered, real)
    with join_cluster() as cluster, ThreadPoolExecutor(1) as ahead:
        torch.manual_seed(0)
        network = _new_network()
        network.to(cluster.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        optimisers = _optimisers_of(network)
        coming = ahead.submit(batches.build, 0)
        losses = []
        for step in range(steps):
            batch = coming.result()
            coming = ahead.submit(batches.build, step + 1)
            for optimiser, rate in optimisers.items():
                optimiser.param_groups[0]["lr"] = rate * min(
                    20 * (step + 1) / steps, 1 - step / steps
                )
            pixels = as_pixels(torch.from_numpy(batch.images).to(cluster.device))
            with torch.autocast(cluster.device.type, torch.bfloat16, cluster.has_fast_bf16):
                features = network.layers[:-1](network.prepared(pixels))
            parts = _loss_parts(network.layers[-1](features.float()), batch)
            network.zero_grad()
            parts.sum().backward()
            for optimiser in optimisers:
                optimiser.step()
            losses.append(parts.tolist())
            if (step + 1) % max(steps // 20, 1) == 0:
                console.print(f"step {step + 1}: losses {np.mean(losses, axis=0).round(3)}")
                losses.clear()
    return _as_onnx(network.cpu().eval())


class _Batches:
    def __init__(self, rendered: Rendered, real: Real) -> None:
        self._rendered = rendered
        self._real = real
        self._triples = np.flatnonzero(real.has_sides)
        self._warp = Warp(WINDOW)
        self._relight = Augmenter(_LIGHT, WINDOW)

    def build(self, step: int) -> _Batch:
        random = np.random.default_rng(step)
        chosen = random.integers(len(self._rendered.labels), size=_RENDERED_A_BATCH)
        images = self._rendered.images[chosen]
        labels = self._rendered.labels[chosen]
        images[::2] = images[::2, :, ::-1]
        labels[::2] *= _MIRRORED

        rows = np.concatenate(
            [
                random.choice(self._triples, _TRIPLES_A_BATCH),
                random.integers(len(self._real.labels), size=_CENTRE_ONLY_ROWS_A_BATCH),
            ]
        )
        seen = [self._view(row, camera, random) for row in rows for camera in range(_VIEWS_A_ROW)]
        views, signs, moves = (np.array(column) for column in zip(*seen, strict=True))
        roads = np.concatenate([images, views])
        sources = random.choice(roads, _NEGATIVES_A_BATCH)
        self._relight(roads, np.zeros(len(roads)), random)
        negatives = [negative_of(source, random) for source in sources]
        return _Batch(
            np.concatenate([roads, negatives]), labels, signs, moves, self._real.labels[rows]
        )

    def _view(
        self, row: int, camera: int, random: np.random.Generator
    ) -> tuple[Image, Floats, Floats]:
        image = self._real.images[row, camera]
        right_m = (camera - 1) * SIDE_CAMERA_OFFSET_M if self._real.has_sides[row] else 0.0
        turn_rad = 0.0
        if random.random() < _WARPED_SHARE:
            # The detour leaves smears at the edges that say nothing about the shift.
            spreads = (_WARP_SHIFT_M, _WARP_TURN_RAD, _DECOY_SHIFT_M)
            shift_m, turn_rad, detour_m = random.normal(0, spreads).tolist()
            image = self._warp(self._warp(image, detour_m, 0), shift_m - detour_m, turn_rad)
            right_m += shift_m - CAMERA_AHEAD_M * turn_rad  # It turns about the camera.
        move = np.array([right_m, turn_rad, 0, 0])
        if random.random() < 0.5:
            return image[:, ::-1], _MIRRORED, move
        return image, np.ones(4), move


def _loss_parts(outputs: Tensor, batch: _Batch) -> Tensor:
    """Return the losses on rendered frames, real views, the real rows' places, and negatives."""
    as_tensor = outputs.new_tensor
    values = outputs * as_tensor(_UNITS) + as_tensor(_MEANS)
    sizes = [len(batch.labels), len(batch.signs), _NEGATIVES_A_BATCH]
    on_rendered, on_real, _ = values[:, :4].split(sizes)
    rows = (on_real * as_tensor(batch.signs) - as_tensor(batch.moves)).view(-1, _VIEWS_A_ROW, 4)
    placed = as_tensor(batch.placed)[:, None]
    place_errors = torch.where(placed.isnan(), 0, rows[..., 2:] - placed.nan_to_num())
    is_road = torch.arange(len(values), device=values.device) < len(values) - _NEGATIVES_A_BATCH
    return torch.stack(
        [
            _pose_loss(on_rendered - as_tensor(batch.labels)),
            _REAL_WEIGHT * _pose_loss((rows - rows.mean(1, keepdim=True)).flatten(0, 1)),
            _PLACED_WEIGHT * _huber(place_errors / as_tensor(_EQUAL_ERRORS[2:])),
            functional.binary_cross_entropy_with_logits(values[:, 4], is_road.float()),
        ]
    )


def _pose_loss(errors: Tensor) -> Tensor:
    """Score each part, and the point ahead that they add up to, which the safety driver aims at."""
    aim_m = errors[:, :4] @ errors.new_tensor([1, LOOK_AHEAD_M, 0, -(LOOK_AHEAD_M**2) / 2])
    scaled = errors / errors.new_tensor(_EQUAL_ERRORS)
    return _huber(scaled) + _huber(scaled[:, 0]) / 2 + _huber(aim_m) / 4


def _huber(errors: Tensor) -> Tensor:
    return functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=0.2)


def _new_network() -> SteeringNetwork:
    shown = {
        "crop_top": WINDOW.top,
        "crop_bottom": HEIGHT_PX - WINDOW.bottom,
        "height": WINDOW.height,
        "width": WINDOW.width,
        "standardise": True,
    }
    architecture = {"layers": _LAYERS, "batch_norm": True, "initialiser": "torch"}
    network = SteeringNetwork(recipe_from({"input": shown, "network": architecture}))
    network.layers[-1] = nn.Linear(_HIDDEN_UNITS, len(_UNITS))
    return network


def _optimisers_of(network: SteeringNetwork) -> dict[torch.optim.Optimizer, float]:
    """Return each with its highest rate. Muon takes the kernels, but for the output's."""
    *kernels, last = (weight for weight in network.parameters() if weight.dim() > 1)
    others = [last, *(weight for weight in network.parameters() if weight.dim() == 1)]
    return {
        Muon(kernels, _WEIGHT_DECAY): _MUON_RATE,
        torch.optim.Adam(others, fused=True): _ADAM_RATE,
    }


def _as_onnx(network: SteeringNetwork) -> onnx.ModelProto:
    chain = Chain()
    add_network(chain, network)
    chain.scale(_UNITS, _MEANS)
    model = chain.unchecked()
    model.graph.name = "road_monitor"
    model.graph.node[-1].output[0] = "road"
    output = onnx.helper.make_tensor_value_info("road", onnx.TensorProto.FLOAT, ["N", len(_UNITS)])
    model.graph.output[0].CopyFrom(output)
    stamp(model, {})
    return model
