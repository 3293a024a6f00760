"""Counting every fault of one car's frames, and logging each cause only when it is news."""

import logging
from collections.abc import Iterable

from clonedrive_core.plumbing.errors import FrameFault, one_line
from clonedrive_gateway import metrics

_LOG_AGAIN_AFTER_S = 10.0  # Of absence, so that a flickering fault is logged once.
log = logging.getLogger(__name__)


class FaultLog:
    def __init__(self, car: int) -> None:
        self._car = car
        self._fields = {"car": car}
        self._seen_s: dict[str, float] = {}
        self._owes_all_clear = False

    def report(self, faults: Iterable[FrameFault], now_s: float) -> None:
        for fault in faults:
            metrics.ERRORS.labels(fault.cause).inc()
            words = f"{fault.cause}: {one_line(fault)}"
            seen_s = self._seen_s.get(fault.cause)
            if seen_s is None or now_s - seen_s > _LOG_AGAIN_AFTER_S:
                log.warning("car %d gets safe replies (%s)", self._car, words, extra=self._fields)
                self._owes_all_clear = True
            self._seen_s[fault.cause] = now_s

    def all_clear(self) -> None:
        if self._owes_all_clear:
            self._owes_all_clear = False
            log.info("car %d drives again", self._car, extra=self._fields)
