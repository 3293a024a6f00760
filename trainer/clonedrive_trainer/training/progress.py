"""How training is going: a bar and a line an epoch for people, and metrics for Prometheus."""

from collections.abc import Iterator

from prometheus_client import Gauge
from rich.console import Console

from clonedrive_core.plumbing.progress import progress_bar
from clonedrive_trainer.training.history import Epoch, best_epoch
from clonedrive_trainer.training.loop import TrainingLoop

_PROGRESS = Gauge("clonedrive_trainer_progress_ratio", "The share of the planned steps done.")
_EPOCH = Gauge("clonedrive_trainer_epoch", "The last finished epoch.")
_LOSS = Gauge("clonedrive_trainer_loss", "Mean squared error in that epoch.", ["split"])
_DEPARTURES = Gauge("clonedrive_trainer_departures", "In that epoch's replay.")


def shown_epochs(loop: TrainingLoop, planned_epochs: int, console: Console) -> Iterator[Epoch]:
    steps = planned_epochs * loop.batches.per_epoch
    done = len(loop.history) * loop.batches.per_epoch
    with progress_bar(console) as bar:
        task = bar.add_task("training", total=steps, completed=done)
        _PROGRESS.set_function(lambda: bar.tasks[task].completed / steps)
        for epoch in loop.epochs(on_step=lambda: bar.advance(task)):
            _EPOCH.set(epoch.number)
            _LOSS.labels("training").set(epoch.training_loss)
            _LOSS.labels("validation").set(epoch.validation_loss)
            _DEPARTURES.set(epoch.departures)
            yield epoch  # First, so that an epoch that is announced has been saved.
            mark = "  *" if best_epoch(loop.history) is epoch else ""
            offset_m = epoch.validation_offset_mean_m or epoch.offset_mean_m
            console.print(
                f"epoch {epoch.number:>2}/{planned_epochs}  loss {epoch.training_loss:.4f}"
                f"  validation {epoch.validation_loss:.4f}  offset {offset_m:.2f} m"
                f"  departures in replay: {epoch.departures - epoch.familiar_departures} on"
                f" validation rows, {epoch.familiar_departures} on training rows{mark}"
            )
