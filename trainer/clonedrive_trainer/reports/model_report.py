"""A report's sections about what a network is, and what it learned."""

from collections.abc import Sequence

from clonedrive_core.plumbing.figures import BLUE, GREEN, GREY, ORANGE, RED, as_png, panels
from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.offline.replay import Replay
from clonedrive_core.proving_ground.report.page import Section, Table
from clonedrive_trainer.evaluation.trained_model import TrainedModel
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.networks.recipe_network import WindowNetwork
from clonedrive_trainer.reports.data_report import PICTURES
from clonedrive_trainer.reports.layer_table import layer_table
from clonedrive_trainer.reports.saliency import saliency
from clonedrive_trainer.reports.summary import rows_in_words
from clonedrive_trainer.training.history import Epoch, best_epoch

_HISTORY_HEADINGS = (
    "epoch",
    "seconds",
    "training loss",
    "validation loss",
    "departures, held-out rows",
    "departures, training rows",
    "mean offset, m",
)
_ABOUT_THE_HISTORY = (
    "The losses are over samples: every camera, mirrored and smoothed as the recipe says. So they"
    " differ from the mean squared error above, which is of the centre camera against the raw"
    " steering. Departures and offsets are from replay."
)
_HEADROOM = 1.1  # Or a level curve would lie on the panel's top edge.


def model_sections(
    trained: TrainedModel, network: TrainableNetwork | None = None, stage: str = "epoch"
) -> list[Section]:
    """Describe a trained model.

    With the network itself, they also have the layers that act only in training.
    """
    scores = trained.scores
    data = trained.data
    facts = {
        "learned from": ", ".join(data["recordings"]) or "only the built-in track",
        "rows": rows_in_words(data),
        "rendered frames": f"{data['practice_frames']:,}",
        "kept": f"{stage} {scores['kept_epoch']} of {scores['epochs']}",
        "parameters": f"{scores['parameters']:,}, as {scores['precision']}",
        "seed": data["seed"],
        "the data's fingerprint": data["fingerprint"][:16],
    }
    for name, driving in (("validation", scores.get("validation")), ("test", scores.get("test"))):
        if driving:
            facts[f"{name} rows"] = (
                f"mean squared error {driving['mse']:.4f};"
                f" {counted(int(driving['departures']), 'departure')}"
                f" in {driving['km']:.2f} km of replay"
            )
    sections = [Section("The model", facts=facts)]
    if not isinstance(network, WindowNetwork):
        return [*sections, Section("Layers", table=layer_table(trained.model))]
    spread = trained.frames[:: max(len(trained.frames) // PICTURES, 1)][:PICTURES]
    lit = [("", saliency(network, frame)) for frame in spread]
    return [
        *sections,
        Section("Layers", [f"It is shown {network.shown}."], table=layer_table(network)),
        Section("What the network looks at", pictures=lit),
    ]


def learning_sections(history: list[Epoch], replays: Sequence[Replay]) -> list[Section]:
    departures = [departure for replay in replays for departure in replay.departures]
    last_views = [(f"{d.recording}, {d.frame}: to the {d.side}", d.view) for d in departures]
    table = Table(_HISTORY_HEADINGS, [_history_row(epoch) for epoch in history])
    return [
        Section(
            "Loss and driving, by epoch", [_ABOUT_THE_HISTORY], chart=_curves(history), table=table
        ),
        Section("Prediction against the driver", chart=_predictions(replays)),
        Section(
            "Departures",
            [f"{len(departures)} in replay of the validation stretches."],
            pictures=last_views[: 2 * PICTURES],
        ),
    ]


def _history_row(epoch: Epoch) -> tuple[float, ...]:
    return (
        epoch.number,
        round(epoch.seconds, 1),
        round(epoch.training_loss, 5),
        round(epoch.validation_loss, 5),
        epoch.departures - epoch.familiar_departures,
        epoch.familiar_departures,
        round(_offset_m(epoch), 2),
    )


def _offset_m(epoch: Epoch) -> float:
    return epoch.validation_offset_mean_m or epoch.offset_mean_m


def _curves(history: list[Epoch]) -> bytes:
    figure, (loss, departures, offset) = panels(1, 3, 11, 3)
    numbers = [epoch.number for epoch in history]
    loss.plot(
        numbers, [epoch.training_loss for epoch in history], ".-", color=GREY, label="training"
    )
    validation_losses = [epoch.validation_loss for epoch in history]
    loss.plot(numbers, validation_losses, ".-", color=BLUE, label="validation")
    loss.set(title="Loss")
    familiar = [epoch.familiar_departures for epoch in history]
    held_out = [epoch.departures - epoch.familiar_departures for epoch in history]
    departures.plot(numbers, familiar, ".-", color=GREY, label="training rows", clip_on=False)
    departures.plot(numbers, held_out, ".-", color=RED, label="held-out rows", clip_on=False)
    departures.legend()
    departures.set(title="Departures in replay", ylim=(0, departures.dataLim.y1 + 1))
    departures.locator_params(axis="y", integer=True)
    offset.plot(numbers, [_offset_m(epoch) for epoch in history], ".-", color=ORANGE)
    offset.set(title="Metres from the driver's path")
    for panel in (loss, departures, offset):
        panel.set(xlabel="epoch", ylim=(0, _HEADROOM * panel.get_ylim()[1]))
        panel.axvline(best_epoch(history).number, color=GREEN, linestyle=":", label="kept")
        panel.locator_params(axis="x", integer=True)
    loss.legend()
    return as_png(figure)


def _predictions(replays: Sequence[Replay]) -> bytes:
    steps = [step for replay in replays for step in replay.steps]
    figure, (steering, offset) = panels(2, 1, 11, 5)
    steering.plot([step.recorded_steering for step in steps], color=GREY, label="driver")
    steering.plot([step.open_loop_steering for step in steps], color=BLUE, label="model")
    steering.set(ylabel="steering, open loop")
    steering.legend()
    offset.plot([step.offset_m for step in steps], color=ORANGE)
    offset.set(xlabel="validation row", ylabel="offset in replay, m")
    return as_png(figure)
