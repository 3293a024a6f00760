"""What each epoch achieved, and which one drove best."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Epoch:
    number: int
    seconds: float
    """Of training, without validation."""
    training_loss: float
    validation_loss: float
    departures: int
    offset_mean_m: float

    @property
    def driving_cost(self) -> float:
        """Departures decide, and the offset breaks ties: it is scaled to stay under one."""
        return self.departures + self.offset_mean_m / 10


def best_epoch(history: list[Epoch]) -> Epoch:
    return min(history, key=lambda epoch: epoch.driving_cost)


def has_stalled(history: list[Epoch], patience: int | None) -> bool:
    """Whether neither the driving nor the validation loss has improved for `patience` epochs."""
    if patience is None or not history:
        return False
    lowest_loss = min(history, key=lambda epoch: epoch.validation_loss)
    return len(history) - max(best_epoch(history).number, lowest_loss.number) >= patience
