"""What each epoch achieved, and which one drove best."""

from dataclasses import dataclass

from clonedrive_trainer.results import EpochFacts

_TIE_M = 0.25  # A smaller difference in offset is noise.
_COST_SCALE_M = 10.0  # So large that an offset never outweighs a departure.


@dataclass(frozen=True)
class Epoch:
    number: int
    seconds: float
    """Of training, without validation."""
    training_loss: float
    validation_loss: float
    departures: int
    """In replay, of the validation stretches and of a few that it learns from."""
    offset_mean_m: float
    familiar_departures: int = 0
    """Those of them on the stretches that it learns from."""
    validation_offset_mean_m: float | None = None
    """On the validation stretches alone. Checkpoints from before 0.3.0 lack it."""

    @property
    def driving_cost(self) -> float:
        """Departures decide, and the offset breaks ties: it is scaled to stay under one."""
        return self.departures + self.offset_mean_m / _COST_SCALE_M

    def as_json(self) -> EpochFacts:
        return {
            "number": self.number,
            "seconds": self.seconds,
            "training_loss": self.training_loss,
            "validation_loss": self.validation_loss,
            "departures": self.departures,
            "offset_mean_m": self.offset_mean_m,
            "familiar_departures": self.familiar_departures,
            "validation_offset_mean_m": self.validation_offset_mean_m,
        }


def best_epoch(history: list[Epoch]) -> Epoch:
    """The one that drove best. Drivers wander by more than 25 cm, so of such a tie the latest."""
    lowest = min(epoch.driving_cost for epoch in history)
    return [epoch for epoch in history if epoch.driving_cost <= lowest + _TIE_M / _COST_SCALE_M][-1]


def has_stalled(history: list[Epoch], patience: int | None) -> bool:
    """Whether neither the driving nor the validation loss has improved for `patience` epochs."""
    if patience is None or not history:
        return False
    best_driving = min(history, key=lambda epoch: epoch.driving_cost)
    lowest_loss = min(history, key=lambda epoch: epoch.validation_loss)
    return len(history) - max(best_driving.number, lowest_loss.number) >= patience
