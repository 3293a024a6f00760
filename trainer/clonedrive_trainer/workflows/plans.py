"""The ways of training. Each is a plan: what to learn from, by which recipe, and from what start.

A plan adapts the recipe to its way of training. `Plan.keeping` then puts back what the user wrote.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import nn

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.localisation.recognition import tracks_perhaps_shown
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.dataset import DataSource, Share
from clonedrive_trainer.data.labels import smoothed_steering
from clonedrive_trainer.data.lane_offset import LaneOffsets, describe_lane_offsets, lane_offsets_of
from clonedrive_trainer.networks.export import FOR_ANY_NETWORK, ParentModel, TrainableNetwork
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.networks.recipe_network import SteeringNetwork
from clonedrive_trainer.recipe import Architecture, Recipe, load_recipe
from clonedrive_trainer.training.checkpoint import FROM_SCRATCH
from clonedrive_trainer.workflows import warm_start

REAL_IN_PRACTICE = Share(of_samples=1 / 3)
TAKEOVERS = Share(of_samples=0.5, is_least=True)  # However few they are.

_FINE_TUNING = {"learning_rate": 3e-4, "epochs": 5}
# The recipes steer back as firmly as an earlier, weaker car needed, which weaves under a long lag.
_CALMER_RECOVERY = {"augment.steering_per_m": 0.19, "augment.steering_per_rad": 1.6}
_OWN_NETWORK_RATE = 1e-3  # Adam's usual one.
_LEARNING_RATES = {"adam": 3e-4, "muon": 1e-3}  # Of `learn`, by the model's optimiser.
_UNMIXED_RATE_SHARE = 0.2  # With no earlier data, a full rate would forget other roads.
_HELD_OUT_SHARE = 0.15  # More than training holds out, as these rows alone judge the result.
_TAKEOVER_EPOCHS = 4
_SAMPLES_PER_TAKEOVER_EPOCH = 12_000
_ROUNDS = 3  # At the most.
_SAMPLES_PER_ROUND = 12_000
_CHECK_FRAMES = 100
_UNTRAINED_BELOW_SPREAD = 0.02  # Of its steering over those frames.
_UNTRAINED_BELOW_CORRELATION = 0.15  # With the driver's.

_UNMIXED = (
    "there is no earlier data to mix in, so it learns only gently, and may still forget other"
    " roads; name the recordings that it was trained on too, or whole laps of your own"
)
_UNCHECKED = (
    "it has seen only the built-in track's drawing. To mix real frames in, and check it on others,"
    " name a recording from the simulator"
)
_UNTRAINED = (
    "seems untrained. An exported network has lost its dropout, and its batch norm no longer"
    " learns. To train a torch network as written, use clonedrive.train(data, out, network=module);"
    " see docs/your-own-code.md"
)


@dataclass(frozen=True)
class Plan:
    sources: Sequence[DataSource]
    recipe: Recipe
    parent: ParentModel | None = None
    """The model to go on from."""
    module: nn.Module | None = None
    """The user's own network, in place of the recipe's."""
    is_warm_start: bool = False
    lane_offsets: LaneOffsets = field(default_factory=dict)
    notes: Sequence[str] = ()
    """To tell the user before it starts."""
    warnings: Sequence[str] = ()
    request: str = ""
    """A hash of what the user asked for, by which a later release knows its checkpoint."""

    def first_network(self, seed: int) -> TrainableNetwork:
        if self.module is not None:
            return ModuleNetwork(self.module, self.recipe.input)
        if self.parent is None:
            return fresh_network(self.recipe, seed)
        torch.manual_seed(seed)
        return self.parent.network()

    def start_of(self, network: TrainableNetwork) -> str:
        """Name where the first weights come from."""
        if isinstance(network, ModuleNetwork):
            return network.identity
        if self.is_warm_start:
            return "the bundled model"  # Of whichever release.
        return self.parent.sha256 if self.parent else FROM_SCRATCH

    def with_epochs(self, epochs: int | None) -> "Plan":
        return replace(self, recipe=with_epochs(self.recipe, epochs))

    def keeping(self, written: Mapping[str, Any]) -> "Plan":
        """Use every value that the user wrote, or refuse it."""
        recipe = self.recipe.changed(dict(written))
        if self.module is not None and any(key.startswith("network.") for key in written):
            raise UserError("give either `network` or a recipe with a [network] table")
        is_reshaped = (recipe.input, recipe.network) != (self.recipe.input, self.recipe.network)
        if self.parent and is_reshaped:
            raise UserError(
                f"{self.parent.path.name} keeps its own input and layers, so the recipe's [input]"
                " and [network] cannot be used. Leave them out, or train from scratch"
            )
        notes = list(self.notes)
        if self.is_warm_start and {"training.epochs", "training.head_start_epochs"} <= set(written):
            notes.append(
                "training.epochs is set, so head_start_epochs only turns the warm start on."
            )
        return replace(self, recipe=recipe, notes=notes)


def fresh_network(recipe: Recipe, seed: int) -> SteeringNetwork:
    torch.manual_seed(seed)
    network = SteeringNetwork(recipe)
    network.load_pretrained()
    return network


def with_epochs(recipe: Recipe, epochs: int | None) -> Recipe:
    return recipe.changed({"training.epochs": epochs}) if epochs else recipe


def for_the_bundled_model(sources: Sequence[DataSource]) -> Plan:
    return Plan(sources, load_recipe("bundled").changed(_CALMER_RECOVERY))


def for_a_search(recipe: Recipe) -> Recipe:
    """Turn the warm start off: after it, all settings would drive alike."""
    return recipe.changed({"training.head_start_epochs": 0})


def with_warm_start(sources: Sequence[DataSource], recipe: Recipe, bundled: ParentModel) -> Plan:
    if bundled.with_own_network(recipe) != recipe:
        note = "This recipe's network is not the bundled model's, so it starts from scratch."
        return Plan(sources, recipe, notes=[note])
    laps = [source.recording for source in sources if source.role == "laps"]
    tracks = tracks_perhaps_shown(laps)
    lane_offsets = lane_offsets_of(laps, bundled.steer, bundled.recipe)
    rows = sum(int(lap.usable.sum()) for lap in laps)
    drawn = warm_start.synthetic_sources(tracks, rows, lane_offsets)
    note = "Starting from the bundled model"
    if frames := sum(len(source.recording) for source in drawn):
        note += f", and mixing in {frames:,} frames of the built-in {' and '.join(tracks)}"
    return Plan(
        [*sources, *drawn],
        warm_start.shortened(recipe, rows, lane_offsets),
        parent=bundled,
        is_warm_start=True,
        lane_offsets=lane_offsets,
        notes=[
            f"{note}. --from-scratch uses only your recordings.",
            *describe_lane_offsets(lane_offsets),
        ],
    )


def fine_tuning(sources: Sequence[DataSource], recipe: Recipe | None, parent: ParentModel) -> Plan:
    """Plan to go on training a model.

    With no recipe, it has its own data steps, on a short and gentle schedule.
    """
    notes = []
    if recipe:
        recipe = parent.with_own_network(recipe)
        notes.append(f"{parent.path.name} keeps its own input and layers.")
    else:
        kept = set() if parent.has_recipe else {"batch_size"}
        schedule = load_recipe("default").training.model_dump(exclude=kept) | _FINE_TUNING
        recipe = parent.recipe.changed({f"training.{key}": schedule[key] for key in schedule})
    warnings = []
    if not parent.has_recipe and _seems_untrained(parent, sources[0].recording):
        warnings.append(f"{parent.path.name} {_UNTRAINED}")
    return Plan(
        _split_as_by(parent, sources), recipe, parent=parent, notes=notes, warnings=warnings
    )


def for_own_network(sources: Sequence[DataSource], recipe: Recipe, module: nn.Module) -> Plan:
    """Plan to train a user's module.

    Where the recipe keeps `default`'s settings, it gets ones that suit any network.
    """
    default = load_recipe("default").model_dump()
    given = recipe.model_dump()
    changes = {}
    for key, value in (FOR_ANY_NETWORK | {"training.learning_rate": _OWN_NETWORK_RATE}).items():
        table, _, name = key.partition(".")
        if given[table][name] == default[table][name]:
            changes[key] = value
    recipe = recipe.changed(changes).model_copy(update={"network": Architecture(layers=[])})
    return Plan(sources, recipe, module=module, notes=[f"Your network is shown {recipe.input}."])


def from_takeovers(recordings: Sequence[Recording], parent: ParentModel) -> Plan:
    if not any(recording.has_lessons for recording in recordings):
        raise UserError("every corrected frame is left out; see the warnings above")
    is_mixed = any(not recording.has_lessons for recording in recordings)
    rate_share = 1.0 if is_mixed else _UNMIXED_RATE_SHARE
    sources = [
        DataSource(recording, share=TAKEOVERS if recording.has_lessons else None)
        for recording in recordings
    ]
    return Plan(
        _split_as_by(parent, sources),
        _for_learning(parent.recipe, _TAKEOVER_EPOCHS, _SAMPLES_PER_TAKEOVER_EPOCH, rate_share),
        parent=parent,
        warnings=[] if is_mixed else [_UNMIXED],
    )


def for_practice(
    recordings: Sequence[Recording], parent: ParentModel, bundled: ParentModel
) -> Plan:
    """Plan DAgger.

    Each of its recipe's epochs is a round. The drawn frames are added as it goes.
    """
    lane_offsets = lane_offsets_of(recordings, bundled.steer, bundled.recipe)
    recipe = _for_learning(parent.recipe, _ROUNDS, _SAMPLES_PER_ROUND, rate_share=1.0)
    return Plan(
        _split_as_by(
            parent, [DataSource(recording, share=REAL_IN_PRACTICE) for recording in recordings]
        ),
        warm_start.keeping_to(lane_offsets, recipe),
        parent=parent,
        lane_offsets=lane_offsets,
        notes=describe_lane_offsets(lane_offsets),
        warnings=[] if recordings else [_UNCHECKED],
    )


def for_a_round(recipe: Recipe, is_first: bool) -> Recipe:
    """Later rounds only mend a bend or two, and learn for half as long."""
    samples = recipe.training.samples_per_epoch or _SAMPLES_PER_ROUND
    if not is_first:
        samples //= 2
    return recipe.changed({"training.epochs": 1, "training.samples_per_epoch": samples})


def _split_as_by(parent: ParentModel, sources: Sequence[DataSource]) -> list[DataSource]:
    return [
        replace(source, split_before=parent.rows_seen.split_of(source.recording))
        for source in sources
    ]


def _for_learning(recipe: Recipe, epochs: int, samples: int, rate_share: float) -> Recipe:
    return recipe.changed(
        {
            "training.epochs": epochs,
            "training.samples_per_epoch": samples,
            "training.schedule": "cosine",
            "training.learning_rate": rate_share * _LEARNING_RATES[recipe.training.optimiser],
            "training.validation_share": _HELD_OUT_SHARE,
        }
    )


def _seems_untrained(parent: ParentModel, recording: Recording) -> bool:
    sampled = list(recording.sample_frames(_CHECK_FRAMES))
    steering = np.array([parent.steer(frame) for _, frame in sampled])
    driven = smoothed_steering(recording, frames=9)[[row for row, _ in sampled]]
    if len(sampled) < 2 or not driven.std():
        return False
    if not steering.std() > _UNTRAINED_BELOW_SPREAD:
        return True
    return bool(np.corrcoef(steering, driven)[0, 1] < _UNTRAINED_BELOW_CORRELATION)
