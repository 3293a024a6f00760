"""The gains that act on each car, for Prometheus."""

from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from clonedrive_protos.speed_pb2 import LoopTuning


class GainCollector(Collector):
    def __init__(self, tuning: Callable[[], LoopTuning]) -> None:
        self._tuning = tuning

    def collect(self) -> Iterator[GaugeMetricFamily]:
        name = "clonedrive_controller_gain"
        family = GaugeMetricFamily(name, "Each car's kp and ki, for mph; with no car, a new one's.")
        tuning = self._tuning()
        for car in tuning.cars or [LoopTuning.Car(kp=tuning.kp, ki=tuning.ki)]:
            labels = {"car": car.name} if car.name else {}
            family.add_sample(name, labels | {"term": "kp"}, car.kp)
            family.add_sample(name, labels | {"term": "ki"}, car.ki)
        yield family
