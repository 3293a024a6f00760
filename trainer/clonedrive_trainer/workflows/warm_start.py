"""Training from a model that already laps, with frames of our own track beside the user's.

A few laps never show a crest from the wrong side of the road. The drawn frames do, and they are
labelled for the line that the user drives, so that the user's driving still shapes the model.
"""

from collections.abc import Sequence

from clonedrive_core.proving_ground.simulation.synthetic_data import synthetic_frames
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_trainer.data.dataset import DataSource, Share
from clonedrive_trainer.data.lane_offset import LaneOffsets
from clonedrive_trainer.recipe import Recipe

DRAWN = Share(of_samples=2 / 3)
_RATE_SHARE = 0.25  # Of the recipe's. A model that already laps needs only small steps.
_SAMPLES_PER_ROW = 4  # In an epoch.
_FIRST_LAYOUT = 20  # The bundled model learned from those before.
_ROWS_A_LAYOUT = 900  # A longer recording gets more kinds of scenery beside it.
_FRAMES_A_LAYOUT = 500
_MOST_LAYOUTS = 8  # This bounds the time and the memory of the drawing.


def shortened(recipe: Recipe, rows: int, lane_offsets: LaneOffsets) -> Recipe:
    training = recipe.training
    changes = {
        "training.epochs": training.head_start_epochs,
        "training.samples_per_epoch": training.samples_per_epoch or _SAMPLES_PER_ROW * max(rows, 1),
        "training.learning_rate": _RATE_SHARE * training.learning_rate,
    }
    return keeping_to(lane_offsets, recipe.changed(changes))


def keeping_to(lane_offsets: LaneOffsets, recipe: Recipe) -> Recipe:
    """Turn mirroring off for a driver who keeps right, as a mirror image keeps left."""
    return recipe.changed({"data.mirror": "none"}) if lane_offsets else recipe


def synthetic_sources(
    tracks: Sequence[Kind], rows: int, lane_offsets: LaneOffsets
) -> list[DataSource]:
    """Render the frames to mix in."""
    layouts = min(max(round(rows / _ROWS_A_LAYOUT / max(len(tracks), 1)), 1), _MOST_LAYOUTS)
    count = min(rows, _FRAMES_A_LAYOUT)
    return [
        DataSource(
            synthetic_frames(track, layout, count, lane_offsets.get(track, 0.0)),
            "practice",
            share=DRAWN,
        )
        for track in tracks
        for layout in range(_FIRST_LAYOUT, _FIRST_LAYOUT + layouts)
    ]
